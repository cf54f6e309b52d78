using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>
/// A linear model's parameters as one vector. Each output has <see cref="Stride"/> floats: a weight for each column,
/// then the bias, then zeros.
/// </summary>
internal readonly record struct Layout(int Columns, int Outputs)
{
    public int Stride => Simd.Pad(Columns + 1);

    public int Length => Outputs * Stride;

    /// <summary>The bias's position within an output.</summary>
    public int Bias => Columns;

    public Span<float> Output(Span<float> vector, int output) => vector.Slice(output * Stride, Stride);
}
