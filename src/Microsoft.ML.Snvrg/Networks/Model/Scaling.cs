using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// The change of units around a network: it reads (feature − offset) · scale, and its output is multiplied by
/// <paramref name="OutputScale"/> and added to <paramref name="OutputOffset"/>. A constant input has scale 0.
/// </summary>
internal sealed record Scaling(float[] InputOffsets, float[] InputScales, float OutputOffset, float OutputScale)
{
    public LabelScale Label => new(OutputOffset, OutputScale);

    public static Scaling None(int width) => new(new float[width], [.. Enumerable.Repeat(1f, width)], 0, 1);

    public void ScaleInputs(ReadOnlySpan<float> features, Span<float> scaled)
    {
        TensorPrimitives.Subtract(features, InputOffsets, scaled);
        TensorPrimitives.Multiply(scaled, InputScales, scaled);
    }

    /// <summary>From the network's units to the label's.</summary>
    public float ScaleOutput(float output) => (output * OutputScale) + OutputOffset;
}
