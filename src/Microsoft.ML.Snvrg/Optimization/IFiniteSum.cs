namespace Microsoft.ML.Snvrg;

/// <summary>An objective F(x) = (1/n) Σ f_i(x) for <see cref="SnvrgOptimizer"/>. No term need be convex.</summary>
public interface IFiniteSum
{
    /// <summary>The number of terms (n).</summary>
    int Count { get; }

    /// <summary>Computes F(x). The optimizer calls it only to choose <see cref="OutputIterate.Best"/>.</summary>
    /// <param name="x">The point.</param>
    double Value(ReadOnlySpan<double> x);

    /// <summary>Adds the gradient of one term to a running sum.</summary>
    /// <param name="term">The term (i), from 0 to <see cref="Count"/> − 1.</param>
    /// <param name="x">The point.</param>
    /// <param name="sum">Receives <c>sum + ∇f_i(x)</c>.</param>
    void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum);
}
