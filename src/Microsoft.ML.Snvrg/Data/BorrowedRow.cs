using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>A row that is valid until this is disposed.</summary>
/// <param name="row">The row.</param>
/// <param name="isCopy">Whether it was read from disk, into native memory of its own.</param>
internal readonly unsafe ref struct BorrowedRow(Row row, bool isCopy)
{
    public Row Row => row;

    public void Dispose()
    {
        if (isCopy)
            NativeMemory.Free(row.Record);
    }
}
