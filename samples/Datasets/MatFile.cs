using System.Buffers.Binary;
using System.IO.Compression;
using System.Runtime.InteropServices;
using System.Text;

namespace Samples.Datasets;

/// <summary>Reads arrays of whole numbers from 0 to 255 out of a little-endian MATLAB level 5 file, compressed or not.</summary>
internal static class MatFile
{
    private const int HeaderLength = 128;

    private enum ElementType
    {
        UInt8 = 2,
        Int32 = 5,
        Double = 9,
        Int64 = 12,
        Matrix = 14,
        Compressed = 15,
    }

    /// <summary>The named arrays, in the order of their names. In each, the first dimension varies fastest.</summary>
    public static (int[] Shape, ArraySegment<byte> Values)[] Read(Stream stream, params string[] names)
    {
        ArraySegment<byte> rest = DataFile.ReadToEnd(stream);
        if (rest.Count < HeaderLength || !rest.AsSpan(HeaderLength - 4).StartsWith("\0\u0001IM"u8))
            throw new InvalidDataException("it is not a little-endian MATLAB level 5 file.");

        Dictionary<string, (int[], ArraySegment<byte>)> arrays = [];
        for (rest = rest[HeaderLength..]; rest.Count > 0;)
        {
            (ElementType type, ArraySegment<byte> content) = Next(ref rest);
            if (type == ElementType.Compressed)
            {
                using var zlib = new ZLibStream(
                    new MemoryStream(content.Array!, content.Offset, content.Count), CompressionMode.Decompress);
                ArraySegment<byte> inflated = DataFile.ReadToEnd(zlib);
                (type, content) = Next(ref inflated);
            }

            if (type != ElementType.Matrix)
                continue;

            // A matrix is four elements: flags, dimensions, name and values.
            Next(ref content);
            int[] shape = MemoryMarshal.Cast<byte, int>(Next(ref content).Content.AsSpan()).ToArray();
            string name = Encoding.ASCII.GetString(Next(ref content).Content);
            if (!names.Contains(name))
                continue;

            ArraySegment<byte> values = ToBytes(Next(ref content));
            if (values.Count != shape.Aggregate(1.0, (product, size) => product * size))
                throw new InvalidDataException($"{name} should have {string.Join('x', shape)} values, but has {values.Count}.");
            arrays[name] = (shape, values);
        }

        return Array.ConvertAll(
            names,
            name => arrays.TryGetValue(name, out var array) ? array : throw new InvalidDataException($"it has no array named {name}."));
    }

    private static (ElementType Type, ArraySegment<byte> Content) Next(ref ArraySegment<byte> rest)
    {
        if (rest.Count < 8)
            throw new EndOfStreamException();

        // An element of up to four bytes keeps its length in the upper half of the type's word.
        uint tag = BinaryPrimitives.ReadUInt32LittleEndian(rest);
        (int start, long length) = tag >> 16 != 0 ? (4, tag >> 16) : (8, BinaryPrimitives.ReadUInt32LittleEndian(rest[4..]));
        if (start + length > rest.Count)
            throw new EndOfStreamException();

        var type = (ElementType)(tag & 0xffff);
        ArraySegment<byte> content = rest.Slice(start, (int)length);
        long end = type == ElementType.Compressed ? start + length : (start + length + 7) / 8 * 8;
        rest = rest[(int)Math.Min(end, rest.Count)..];
        return (type, content);
    }

    private static ArraySegment<byte> ToBytes((ElementType Type, ArraySegment<byte> Content) element)
    {
        byte[] Narrow<T>(Converter<T, byte> convert)
            where T : struct => Array.ConvertAll(MemoryMarshal.Cast<byte, T>(element.Content.AsSpan()).ToArray(), convert);

        return element.Type switch
        {
            ElementType.UInt8 => element.Content,
            ElementType.Int32 => Narrow<int>(Convert.ToByte),
            ElementType.Int64 => Narrow<long>(Convert.ToByte),
            ElementType.Double => Narrow<double>(Convert.ToByte),
            _ =>
                throw new InvalidDataException($"it holds numbers of MATLAB storage type {element.Type}, which this reader does not know."),
        };
    }
}
