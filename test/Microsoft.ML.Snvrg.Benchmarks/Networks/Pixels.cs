using Microsoft.ML.Snvrg.Networks;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Images that are already scaled, one after another, for an engine that is timed alone.</summary>
internal sealed class Pixels(float[] pixels, float[] labels) : IExamples
{
    public int Count => labels.Length;

    public int Width => pixels.Length / labels.Length;

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        pixels.AsSpan(row * Width, Width).CopyTo(features);
        return (labels[row], 1);
    }
}
