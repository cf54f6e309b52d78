namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// A view of consecutive rows in one buffer, which is also the unit that goes to disk. Records grow up from the
/// buffer's start. Their offsets, and then the offset past the last record, grow down from its end.
/// </summary>
internal readonly unsafe struct RowBlock(float* start, int words, int firstRow, int count, int* everyColumn)
{
    /// <summary>The position of the block's first row in its store.</summary>
    public int FirstRow => firstRow;

    public int Count => count;

    /// <summary>The records, end to end.</summary>
    public ReadOnlySpan<byte> Records => new(start + Offset(0), (Offset(count) - Offset(0)) * sizeof(float));

    public Row this[int row] => new(start + Offset(row), everyColumn);

    public RowBlock Slice(int first, int length) => new(start, words - first, firstRow + first, length, everyColumn);

    private int Offset(int row) => ((int*)start)[words - 1 - row];
}
