using Microsoft.ML.Snvrg.Networks;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Rows that are already scaled, one after another, for an engine that is used without a trainer.</summary>
internal sealed class ScaledRows(float[] values, float[] labels) : IExamples
{
    public int Count => labels.Length;

    public int Width => values.Length / labels.Length;

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        values.AsSpan(row * Width, Width).CopyTo(features);
        return (labels[row], 1);
    }
}
