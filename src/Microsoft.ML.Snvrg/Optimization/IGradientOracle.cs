namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>All that SNVRG asks of a finite sum F = (1/n) Σ f_i. Below, ∇_I is the mean gradient over a batch.</summary>
/// <typeparam name="TVector">An engine's vectors, which live wherever it computes and last as long as it does.</typeparam>
internal interface IGradientOracle<TVector>
{
    /// <summary>The number of terms that batches are drawn from (n).</summary>
    int Count { get; }

    /// <summary>Whether it gains from <see cref="Announce"/>, as an engine does that sends row numbers to a device.</summary>
    bool WantsBatchesAhead => false;

    /// <summary>
    /// Is told an epoch's batches, or its first ones, before the epoch. It may replace their rows, and is then given the replacements.
    /// </summary>
    void Announce(Span<Batch> batches)
    {
    }

    /// <summary>A new vector of zeros.</summary>
    TVector NewVector();

    void Copy(TVector source, TVector destination);

    /// <summary>estimate ← ∇_I(x).</summary>
    void Gradient(in Batch batch, TVector x, TVector estimate);

    /// <summary>
    /// estimate ← ∇_I(x) + damping · (coarse − ∇_I(reference)), where <paramref name="coarse"/> estimates the gradient
    /// at <paramref name="reference"/>. A damping of 1 is the paper's correction. The four vectors are distinct.
    /// </summary>
    void Correct(in Batch batch, TVector x, TVector reference, TVector coarse, float damping, TVector estimate);
}

/// <summary>A model's finite sum on some device. Disposing it frees every vector that it made.</summary>
/// <remarks><see cref="Read"/> waits for the device, so it belongs between epochs.</remarks>
internal interface IEngine<TVector> : IGradientOracle<TVector>, IDisposable
{
    /// <summary>The length of a vector on the host, where all engines of a model use the same order.</summary>
    int Dimension { get; }

    /// <summary>Whether the same step from the same vectors gives the same bits on every rank of a cluster.</summary>
    bool RoundsAlikeOnEveryRank => true;

    void Read(TVector source, Span<float> destination);

    void Write(ReadOnlySpan<float> source, TVector destination);
}
