using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>Writes numbers as they lie in memory (little-endian), and arrays and UTF-8 text after a 32-bit length.</summary>
internal sealed class StateWriter
{
    /// <summary>The most that is written or read at once: some milliseconds of a disk's time. Chosen by hand.</summary>
    public const int ChunkBytes = 1 << 22;

    private readonly ArrayBufferWriter<byte> _bytes = new();
    private readonly Action<ReadOnlySpan<byte>> _sink;

    /// <summary>A writer that collects its <see cref="Bytes"/>.</summary>
    public StateWriter() => _sink = bytes => _bytes.Write(bytes);

    /// <summary>A writer that keeps nothing, and hands its bytes on, at most a chunk at a time.</summary>
    public StateWriter(Action<ReadOnlySpan<byte>> sink) => _sink = sink;

    public ReadOnlyMemory<byte> Bytes => _bytes.WrittenMemory;

    public void Write<T>(T value)
        where T : unmanaged => WriteItems(new ReadOnlySpan<T>(in value));

    public void WriteArray<T>(ReadOnlySpan<T> values)
        where T : unmanaged
    {
        Write(values.Length);
        WriteItems(values);
    }

    /// <summary>Writes values without their number, which the reader must know.</summary>
    public void WriteItems<T>(ReadOnlySpan<T> values)
        where T : unmanaged
    {
        while (!values.IsEmpty)
        {
            int count = Math.Min(values.Length, ChunkBytes / Unsafe.SizeOf<T>());
            _sink(MemoryMarshal.AsBytes(values[..count]));
            values = values[count..];
        }
    }

    public void WriteText(string text) => WriteArray<byte>(Encoding.UTF8.GetBytes(text));
}
