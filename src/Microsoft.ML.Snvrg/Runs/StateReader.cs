using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>Reads what <see cref="StateWriter"/> wrote. No length is believed beyond the bytes that are left.</summary>
internal sealed class StateReader(ReadOnlyMemory<byte> bytes, int version)
{
    private ReadOnlyMemory<byte> _rest = bytes;

    /// <summary>The format version of the file that the bytes come from.</summary>
    public int Version => version;

    public int BytesLeft => _rest.Length;

    public T Read<T>()
        where T : unmanaged => MemoryMarshal.Read<T>(Take(Unsafe.SizeOf<T>()));

    public T[] ReadArray<T>()
        where T : unmanaged => ReadItems<T>(Read<int>());

    public T[] ReadItems<T>(int count)
        where T : unmanaged => MemoryMarshal.Cast<byte, T>(Take(count * (long)Unsafe.SizeOf<T>())).ToArray();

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
        Expect(count >= 0 && count <= _rest.Length, "a count exceeds the file");
        return count;
    }

    public string ReadText() => Encoding.UTF8.GetString(ReadArray<byte>());

    public static void Expect(bool holds, string otherwise)
    {
        if (!holds)
            throw new InvalidDataException(otherwise);
    }

    private ReadOnlySpan<byte> Take(long length)
    {
        Expect(length >= 0 && length <= _rest.Length, "it ends too soon");
        var taken = _rest.Span[..(int)length];
        _rest = _rest[(int)length..];
        return taken;
    }
}
