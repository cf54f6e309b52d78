using Microsoft.ML.Data;

namespace Samples.Datasets;

/// <summary>Training and test images. Pixels run from 0 to 255 in channel, row, column order, and labels count from 0.</summary>
public sealed record ImageSet(Dataset Train, Dataset Test, int Channels, int Height, int Width)
{
    internal static VBuffer<float> ToRow(ReadOnlySpan<byte> pixels)
    {
        var values = new float[pixels.Length];
        for (int i = 0; i < values.Length; i++)
            values[i] = pixels[i];
        return new(values.Length, values);
    }
}
