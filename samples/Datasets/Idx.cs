using System.Buffers.Binary;

namespace Samples.Datasets;

/// <summary>Reads the IDX files in which MNIST and Fashion-MNIST are published.</summary>
public static class Idx
{
    private const int UnsignedBytes = 0x0800;

    /// <summary>Reads train-images-idx3-ubyte, train-labels-idx1-ubyte and their t10k twins, gzipped or not.</summary>
    public static ImageSet ReadFolder(string folder)
    {
        (Dataset train, int height, int width) = ReadPart(folder, "train");
        (Dataset test, int testHeight, int testWidth) = ReadPart(folder, "t10k");
        if ((testHeight, testWidth) != (height, width))
        {
            throw new InvalidDataException(
                $"In '{folder}', the training images are {height}x{width} and the test images {testHeight}x{testWidth}.");
        }

        return new ImageSet(train, test, Channels: 1, height, width);
    }

    private static (Dataset Images, int Height, int Width) ReadPart(string folder, string part)
    {
        string imagePath = Path.Combine(folder, $"{part}-images-idx3-ubyte");
        string labelPath = Path.Combine(folder, $"{part}-labels-idx1-ubyte");
        (int[] shape, byte[] pixels) = DataFile.Read(imagePath, stream => ReadArray(stream, rank: 3));
        (_, byte[] labels) = DataFile.Read(labelPath, stream => ReadArray(stream, rank: 1));
        if (labels.Length != shape[0])
            throw new InvalidDataException($"'{imagePath}' has {shape[0]} images, but '{labelPath}' has {labels.Length} labels.");

        int size = shape[1] * shape[2];
        var images = new Dataset(
            [.. Enumerable.Range(0, labels.Length).Select(i => ImageSet.ToRow(pixels.AsSpan(i * size, size)))],
            Array.ConvertAll(labels, label => (float)label),
            size);
        return (images, shape[1], shape[2]);
    }

    private static (int[] Shape, byte[] Values) ReadArray(Stream stream, int rank)
    {
        var header = new byte[4 * (1 + rank)];
        stream.ReadExactly(header);
        int[] words = [.. header.Chunk(4).Select(word => BinaryPrimitives.ReadInt32BigEndian(word))];
        int[] shape = words[1..];
        if (words[0] != UnsignedBytes + rank || shape.Min() <= 0)
            throw new InvalidDataException($"it is not an IDX array of bytes in {rank} dimensions.");

        byte[] values = DataFile.ReadToEnd(stream);
        if (values.Length != shape.Aggregate(1.0, (product, size) => product * size))
            throw new InvalidDataException($"its header promises {string.Join('x', shape)} values, but it holds {values.Length}.");
        return (shape, values);
    }
}
