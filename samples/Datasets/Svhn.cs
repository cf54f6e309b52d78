using Microsoft.ML.Data;

namespace Samples.Datasets;

/// <summary>Reads the cropped digits of Street View House Numbers.</summary>
public static class Svhn
{
    private const int Side = 32;
    private const int Pixels = 3 * Side * Side;

    /// <summary>Reads train_32x32.mat and test_32x32.mat. Their label 10 becomes the digit 0 that it stands for.</summary>
    public static ImageSet ReadFolder(string folder) => new(
        DataFile.Read(Path.Combine(folder, "train_32x32.mat"), Read),
        DataFile.Read(Path.Combine(folder, "test_32x32.mat"), Read),
        Channels: 3,
        Height: Side,
        Width: Side);

    private static Dataset Read(Stream stream)
    {
        (int[] Shape, ArraySegment<byte> Values)[] arrays = MatFile.Read(stream, "X", "y");
        (int[] shape, ArraySegment<byte> pixels) = arrays[0];
        ArraySegment<byte> labels = arrays[1].Values;
        if (shape is not [Side, Side, 3, ..] || pixels.Count != (long)labels.Count * Pixels)
            throw new InvalidDataException($"X is {string.Join('x', shape)}, where 32x32x3x{labels.Count} was expected.");
        if (labels.AsSpan().ContainsAnyExceptInRange((byte)1, (byte)10))
            throw new InvalidDataException("y has a label outside 1 to 10.");

        return new Dataset(
            [.. Enumerable.Range(0, labels.Count).Select(i => Transpose(pixels.AsSpan(i * Pixels, Pixels)))],
            [.. labels.Select(label => (float)(label % 10))],
            Pixels);
    }

    // MATLAB stores each plane column by column.
    private static VBuffer<float> Transpose(ReadOnlySpan<byte> image)
    {
        var values = new float[Pixels];
        for (int plane = 0; plane < Pixels; plane += Side * Side)
        {
            for (int i = 0; i < Side * Side; i++)
                values[plane + i] = image[plane + (i % Side * Side) + (i / Side)];
        }

        return new(Pixels, values);
    }
}
