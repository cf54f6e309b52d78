using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>Reads what <see cref="StateWriter"/> wrote. No length is believed beyond the bytes that are left.</summary>
/// <param name="nextChunk">Returns the bytes that follow, as many as it likes but at least one.</param>
/// <param name="length">The bytes of all chunks together.</param>
/// <param name="version">The format version of the file that the bytes come from.</param>
internal sealed class StateReader(Func<ReadOnlyMemory<byte>> nextChunk, long length, int version)
{
    private ReadOnlyMemory<byte> _chunk;

    public StateReader(ReadOnlyMemory<byte> bytes, int version)
        : this(() => bytes, bytes.Length, version)
    {
    }

    /// <summary>The format version of the file that the bytes come from.</summary>
    public int Version => version;

    public long BytesLeft { get; private set; } = length;

    public T Read<T>()
        where T : unmanaged
    {
        T value = default;
        Fill(MemoryMarshal.AsBytes(new Span<T>(ref value)));
        return value;
    }

    public T[] ReadArray<T>()
        where T : unmanaged => ReadItems<T>(Read<int>());

    public T[] ReadItems<T>(int count)
        where T : unmanaged
    {
        Expect(count >= 0 && count <= Array.MaxLength && count * (long)Unsafe.SizeOf<T>() <= BytesLeft, "it ends too soon");
        var items = GC.AllocateUninitializedArray<T>(count);

        // In parts, since a span of bytes cannot cover an array of over 2 GB.
        for (var rest = items.AsSpan(); !rest.IsEmpty;)
        {
            int part = Math.Min(rest.Length, StateWriter.ChunkBytes);
            Fill(MemoryMarshal.AsBytes(rest[..part]));
            rest = rest[part..];
        }

        return items;
    }

    /// <summary>A vector that must be finite and of a known length.</summary>
    public float[] ReadVector(int length)
    {
        float[] vector = ReadArray<float>();
        Expect(vector.Length == length && Array.TrueForAll(vector, float.IsFinite), "a vector is of the wrong length or not finite");
        return vector;
    }

    /// <summary>A count of things that follow, each of at least one byte.</summary>
    public int ReadCount()
    {
        int count = Read<int>();
        Expect(count >= 0 && count <= BytesLeft, "a count exceeds the file");
        return count;
    }

    public string ReadText() => Encoding.UTF8.GetString(ReadArray<byte>());

    public static void Expect(bool holds, string otherwise)
    {
        if (!holds)
            throw new InvalidDataException(otherwise);
    }

    private void Fill(Span<byte> destination)
    {
        Expect(destination.Length <= BytesLeft, "it ends too soon");
        BytesLeft -= destination.Length;
        while (!destination.IsEmpty)
        {
            if (_chunk.IsEmpty)
                _chunk = nextChunk();
            int count = Math.Min(_chunk.Length, destination.Length);
            Expect(count > 0, "it ends too soon");
            _chunk.Span[..count].CopyTo(destination);
            _chunk = _chunk[count..];
            destination = destination[count..];
        }
    }
}
