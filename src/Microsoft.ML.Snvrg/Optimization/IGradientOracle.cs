namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>All that SNVRG asks of a finite sum F = (1/n) Σ f_i. Below, ∇_I is the mean gradient over a batch.</summary>
internal interface IGradientOracle<TVector> : IVectorSpace<TVector>
{
    /// <summary>The number of terms that batches are drawn from (n).</summary>
    int Count { get; }

    /// <summary>estimate ← ∇_I(x).</summary>
    void Gradient(in Batch batch, TVector x, TVector estimate);

    /// <summary>
    /// estimate ← ∇_I(x) + damping · (coarse − ∇_I(reference)), where <paramref name="coarse"/> estimates the gradient
    /// at <paramref name="reference"/>. A damping of 1 is the paper's correction. The four vectors are distinct.
    /// </summary>
    void Correct(in Batch batch, TVector x, TVector reference, TVector coarse, float damping, TVector estimate);
}
