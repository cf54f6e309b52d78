using System.Buffers;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// The one copy of the rows that a run keeps: blocks in memory up to a limit, and the rest in a temporary file.
/// Rows are appended, then the store is sealed, and only then read.
/// </summary>
internal sealed unsafe class RowStore(int width, long residentBytes = long.MaxValue, string? spillDirectory = null) : IDisposable
{
    // Chosen by hand: 256 KB, which stays in a core's cache while it is scanned and is large enough for one read from disk.
    private const int BlockWords = 1 << 16;

    // Chosen by hand: a block grows to hold this many rows, unless they are huge.
    private const int MinRowsPerBlock = 8;
    private const int HugeRowWords = 16 * BlockWords;

    // Chosen by hand: the guide maps a row to its block, and at this spacing takes a sixteenth of a byte a row.
    private const int RowsPerGuideEntry = 64;

    // Derived: a row needs room for its offset and the last one, and a kernel may read a register past its end.
    private const int SpareWords = 2 + Simd.MaxLanes;

    // Chosen by hand: 2 KB, after which the processor follows a long row by itself.
    private const int MaxPrefetchedWords = 512;

    private readonly List<Slot> _slots = [];
    private readonly BlockMemory _memory = new();
    private int[] _guide = [];
    private int* _everyColumn;
    private SpillFile? _file;
    private Slot _open;
    private int _used;
    private long _resident;

    public int Count { get; private set; }

    /// <summary>The number of columns. It shrinks when unused ones are dropped.</summary>
    public int Width { get; set; } = width;

    /// <summary>The values stored, over all rows.</summary>
    public long ValueCount { get; private set; }

    public long Bytes { get; private set; }

    public int BlockCount => _slots.Count;

    /// <summary>How many parts to split a scan into, when a part needs no large accumulator of its own.</summary>
    public int ScanParts => Math.Min(BlockCount, Workspace.MaxParts);

    public bool HasDenseRows => _everyColumn != null;

    public bool IsSpilled => _file is not null;

    /// <summary>A row of a store that is not spilled.</summary>
    public Row this[int row]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            ref readonly var slot = ref SlotOf(row);
            return View(slot, slot.Memory)[row - slot.FirstRow];
        }
    }

    /// <summary>Adds a row, and returns it for the caller to fill with values and, if it is sparse, columns.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Row Append(float label, float weight, int count, bool dense)
    {
        int words = Row.HeaderWords + (dense ? count : 2 * count);
        if (_used + words + _open.Count + SpareWords > _open.Words)
            OpenBlock(words);
        if (dense && _everyColumn == null)
            ListEveryColumn();

        float* record = _open.Memory + _used;
        record[0] = label;
        record[1] = weight;
        ((int*)record)[2] = dense ? ~count : count;
        ((int*)_open.Memory)[_open.Words - 1 - ++_open.Count] = _used += words;
        Count++;
        ValueCount += count;
        return new Row(record, _everyColumn);
    }

    /// <summary>Adds a copy of another store's row.</summary>
    public void Append(Row row, float weight)
    {
        var copy = Append(row.Label, weight, row.Count, row.IsDense);
        new Span<float>(row.FirstValue, row.Words - Row.HeaderWords).CopyTo(new Span<float>(copy.FirstValue, row.Words - Row.HeaderWords));
    }

    public void Seal()
    {
        CloseBlock();
        _guide = new int[(Count / RowsPerGuideEntry) + 1];
        for (int block = _slots.Count - 1; block >= 0; block--)
        {
            var slot = _slots[block];
            _guide.AsSpan((slot.FirstRow / RowsPerGuideEntry)..(((slot.FirstRow + slot.Count - 1) / RowsPerGuideEntry) + 1)).Fill(block);
        }
    }

    /// <summary>Visits the blocks in order, on the calling thread.</summary>
    public void Scan(Action poll, Action<RowBlock> visit) => ScanPart(0, 0, 1, poll, (_, _, block) => visit(block), rewrite: false);

    /// <summary>
    /// Visits every block, in parallel, as <c>visit(part, worker, block)</c>. Which part takes which blocks, and in what
    /// order, does not depend on the threads. With <paramref name="rewrite"/>, changes to spilled rows are kept too.
    /// </summary>
    public void Scan(WorkerTeam team, int parts, Action poll, Action<int, int, RowBlock> visit, bool rewrite = false) =>
        team.For(parts, (part, worker) => ScanPart(part, worker, parts, poll, visit, rewrite));

    /// <summary>
    /// Visits one of so many equal ranges of the rows, on the calling thread, and changes nothing. Rows in memory are split more
    /// finely than into blocks, so that a small store has work for many threads.
    /// </summary>
    public void ScanRange(int part, int parts, Action poll, Action<RowBlock> visit)
    {
        if (IsSpilled)
        {
            ScanPart(part, 0, parts, poll, (_, _, block) => visit(block), rewrite: false);
            return;
        }

        int end = (int)((long)Count * (part + 1) / parts);
        for (int row = (int)((long)Count * part / parts); row < end;)
        {
            poll();
            ref readonly var slot = ref SlotOf(row);
            int count = Math.Min(end, slot.FirstRow + slot.Count) - row;
            visit(View(slot, slot.Memory).Slice(row - slot.FirstRow, count));
            row += count;
        }
    }

    /// <summary>Any row, from memory or from disk. Safe on many threads.</summary>
    public BorrowedRow Borrow(int row)
    {
        ref readonly var slot = ref SlotOf(row);
        if (slot.Memory != null)
            return new BorrowedRow(this[row], isCopy: false);

        Span<int> endAndStart = stackalloc int[2];
        _file!.Read(MemoryMarshal.AsBytes(endAndStart), slot.Position + (sizeof(int) * (slot.Words - 2L - (row - slot.FirstRow))));
        int words = endAndStart[0] - endAndStart[1];
        var copy = new BorrowedRow(new Row((float*)NativeMemory.Alloc((nuint)words, sizeof(float)), _everyColumn), isCopy: true);
        try
        {
            _file.Read(BytesOf(copy.Row.Record, words), slot.Position + (sizeof(float) * (long)endAndStart[1]));
            return copy;
        }
        catch
        {
            copy.Dispose();
            throw;
        }
    }

    /// <summary>Writes out any row in full. Safe on many threads.</summary>
    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        using var borrowed = Borrow(row);
        borrowed.Row.CopyTo(features);
        return (borrowed.Row.Label, borrowed.Row.Weight);
    }

    /// <summary>Asks the processor for the start of a row, if it is in memory.</summary>
    public void Prefetch(int row)
    {
        ref readonly var slot = ref SlotOf(row);
        if (!Sse.IsSupported || slot.Memory == null)
            return;

        var block = View(slot, slot.Memory).Slice(row - slot.FirstRow, 1);
        int words = Math.Min(block.Records.Length / sizeof(float), MaxPrefetchedWords);
        float* record = block[0].Record;
        for (int word = 0; word < words; word += Simd.MaxLanes)
            Sse.Prefetch0(record + word);
    }

    public void Dispose()
    {
        _memory.Dispose();
        NativeMemory.Free(_everyColumn);
        _slots.Clear();
        _open = default;
        _everyColumn = null;
        _file?.Dispose();
    }

    private static Span<byte> BytesOf(float* memory, int words) => new(memory, words * sizeof(float));

    private RowBlock View(in Slot slot, float* memory) => new(memory, slot.Words, slot.FirstRow, slot.Count, _everyColumn);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ref readonly Slot SlotOf(int row)
    {
        var slots = CollectionsMarshal.AsSpan(_slots);
        int block = _guide[(uint)row / RowsPerGuideEntry];
        while (row - slots[block].FirstRow >= slots[block].Count)
            block++;
        return ref slots[block];
    }

    private void ScanPart(int part, int worker, int parts, Action poll, Action<int, int, RowBlock> visit, bool rewrite)
    {
        for (int block = (int)((long)part * _slots.Count / parts); block < (part + 1L) * _slots.Count / parts; block++)
        {
            poll();
            var slot = _slots[block];
            if (slot.Memory != null)
            {
                visit(part, worker, View(slot, slot.Memory));
                continue;
            }

            float[] buffer = ArrayPool<float>.Shared.Rent(slot.Words);
            fixed (float* memory = buffer)
            {
                _file!.Read(BytesOf(memory, slot.Words), slot.Position);
                visit(part, worker, View(slot, memory));
                if (rewrite)
                    _file.Write(BytesOf(memory, slot.Words), slot.Position);
            }

            ArrayPool<float>.Shared.Return(buffer);
        }
    }

    private void OpenBlock(int rowWords)
    {
        CloseBlock();

        // Room for several long rows keeps the unused end of a block small, and a power of two fills the pool's arrays.
        int rowsToHold = rowWords < HugeRowWords ? MinRowsPerBlock : 1;
        int words = (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(BlockWords, (rowWords + SpareWords) * rowsToHold));
        _open = new Slot { Memory = _memory.Take(words), Words = words, FirstRow = Count };
        ((int*)_open.Memory)[words - 1] = _used = 0;
    }

    private void CloseBlock()
    {
        if (_open.Count == 0)
            return;

        var bytes = BytesOf(_open.Memory, _open.Words);
        Bytes += sizeof(float) * ((long)_used + _open.Count);
        if (_resident + bytes.Length <= residentBytes)
        {
            _resident += bytes.Length;
        }
        else
        {
            // The gap between records and offsets holds whatever the allocator left there, which is not for a file.
            bytes[(sizeof(float) * _used)..^(sizeof(int) * (_open.Count + 1))].Clear();
            _file ??= SpillFile.Create(spillDirectory ?? Path.GetTempPath());
            _file.Write(bytes, _open.Position = _file.Length);
            _memory.Undo(_open.Words);
            _open.Memory = null;
        }

        _slots.Add(_open);
        _open = default;
    }

    private void ListEveryColumn()
    {
        _everyColumn = (int*)NativeMemory.Alloc((nuint)Width, sizeof(int));
        for (int column = 0; column < Width; column++)
            _everyColumn[column] = column;
    }

    /// <summary>Where a block is: in <see cref="Memory"/>, or if that is null, at <see cref="Position"/> in the file.</summary>
    private struct Slot
    {
        public float* Memory;
        public long Position;
        public int Words;
        public int FirstRow;
        public int Count;
    }
}
