namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>A model's finite sum on some device. Disposing it frees every vector that it made.</summary>
/// <remarks><see cref="Read"/> waits for the device, so it belongs between epochs.</remarks>
internal interface IEngine<TVector> : IGradientOracle<TVector>, IDisposable
{
    /// <summary>The length of a vector on the host, where all engines of a model use the same order.</summary>
    int Dimension { get; }

    void Read(TVector source, Span<float> destination);

    void Write(ReadOnlySpan<float> source, TVector destination);
}
