using System.Buffers;
using System.Runtime.InteropServices;
using System.Text;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>Writes numbers as they lie in memory (little-endian), and arrays and UTF-8 text after a 32-bit length.</summary>
internal sealed class StateWriter
{
    private readonly ArrayBufferWriter<byte> _bytes = new();

    public ReadOnlyMemory<byte> Bytes => _bytes.WrittenMemory;

    public void Write<T>(T value)
        where T : unmanaged => _bytes.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    public void WriteArray<T>(ReadOnlySpan<T> values)
        where T : unmanaged
    {
        Write(values.Length);
        WriteItems(values);
    }

    /// <summary>Writes values without their number, which the reader must know.</summary>
    public void WriteItems<T>(ReadOnlySpan<T> values)
        where T : unmanaged => _bytes.Write(MemoryMarshal.AsBytes(values));

    public void WriteText(string text) => WriteArray<byte>(Encoding.UTF8.GetBytes(text));
}
