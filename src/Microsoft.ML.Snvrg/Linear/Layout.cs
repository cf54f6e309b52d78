using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>
/// A linear model's parameters as one vector. Each output has <see cref="Stride"/> floats: a weight for each column,
/// then the bias, then zeros.
/// </summary>
internal readonly record struct Layout(int Columns, int Outputs)
{
    // Chosen by hand: a thread is worth handing this many floats of a vector.
    private const int MinSliceLength = 1 << 14;

    public int Stride => Simd.Pad(Columns + 1);

    public int Length => Outputs * Stride;

    /// <summary>The bias's position within an output.</summary>
    public int Bias => Columns;

    /// <summary>How many ranges of columns to split work on a whole vector into.</summary>
    public int Slices => Workspace.PartsOf(Math.Min(Length / MinSliceLength, Stride / Simd.MaxLanes));

    /// <summary>One of those ranges, in whole registers.</summary>
    public (int First, int End) Slice(int slice) => (SliceStart(slice), SliceStart(slice + 1));

    /// <summary>One of as many ranges of the vector itself, for work that treats all its floats alike.</summary>
    public Range Part(int slice) => (Outputs * SliceStart(slice))..(Outputs * SliceStart(slice + 1));

    public Span<float> Output(Span<float> vector, int output) => vector.Slice(output * Stride, Stride);

    /// <summary>A new vector, whose scores are slope · score + bias.</summary>
    public float[] Rescaled(float[] x, double slope, double[] biases)
    {
        float[] rescaled = x.Times(slope);
        for (int output = 0; output < Outputs; output++)
            Output(rescaled, output)[Bias] += (float)biases[output];
        return rescaled;
    }

    private int SliceStart(int slice) => (int)((long)(Stride / Simd.MaxLanes) * slice / Slices) * Simd.MaxLanes;
}
