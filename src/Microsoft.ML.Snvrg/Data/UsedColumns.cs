using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// The columns that some row stores, renumbered from 0, so that a run's cost follows the nonzeros and not the width. They
/// are kept as a bit for each column and a count for each word of bits, which stays in the cache where a table would not.
/// </summary>
internal sealed class UsedColumns
{
    // Chosen by hand: up to this width, unused columns cost less than the pass that would find them.
    private const int AlwaysKept = 512;

    private readonly ulong[] _bits;
    private readonly int[] _before;

    private UsedColumns(ulong[] bits, int width)
    {
        _bits = bits;
        _before = new int[bits.Length];
        var original = new List<int>();
        for (int word = 0; word < bits.Length; word++)
        {
            _before[word] = original.Count;
            for (ulong rest = bits[word]; rest != 0 && (64 * word) + (int)ulong.TrailingZeroCount(rest) < width; rest &= rest - 1)
                original.Add((64 * word) + (int)ulong.TrailingZeroCount(rest));
        }

        Original = [.. original];
    }

    /// <summary>The original number of each column that is kept, ascending.</summary>
    public int[] Original { get; }

    /// <summary>Drops the columns that no rank uses, if there could be enough of them to matter. Collective.</summary>
    public static UsedColumns Compact(TrainingSet data, Workspace workspace)
    {
        var rows = data.Rows;
        ulong[] bits = new ulong[(rows.Width + 63) / 64];
        if (rows.HasDenseRows || rows.Width <= AlwaysKept)
            Array.Fill(bits, ulong.MaxValue);
        else
            Mark(rows, workspace, bits);
        foreach (byte[] rank in workspace.Cluster.Exchange(MemoryMarshal.AsBytes(bits.AsSpan()).ToArray()))
            TensorPrimitives.BitwiseOr<ulong>(bits, MemoryMarshal.Cast<byte, ulong>(rank), bits);

        var used = new UsedColumns(bits, rows.Width);
        if (used.Original.Length < rows.Width)
        {
            rows.Scan(workspace.Team, rows.ScanParts, workspace.Poll, (_, _, block) => used.Renumber(block), rewrite: true);
            rows.Width = used.Original.Length;
        }

        return used;
    }

    /// <summary>A column's new number, or −1 if it was dropped.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Find(int column)
    {
        ulong word = _bits[column >> 6], bit = 1UL << column;
        return (word & bit) == 0 ? -1 : _before[column >> 6] + (int)ulong.PopCount(word & (bit - 1));
    }

    private static void Mark(RowStore rows, Workspace workspace, ulong[] bits)
    {
        ulong[]?[] marks = new ulong[workspace.Team.Size][];
        rows.Scan(workspace.Team, rows.ScanParts, workspace.Poll, (_, worker, block) =>
            Mark(block, marks[worker] ??= new ulong[bits.Length]));
        foreach (ulong[] some in marks.OfType<ulong[]>())
            TensorPrimitives.BitwiseOr<ulong>(bits, some, bits);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Mark(RowBlock block, ulong[] bits)
    {
        for (int i = 0; i < block.Count; i++)
        {
            foreach (int column in block[i].Columns)
                bits[column >> 6] |= 1UL << column;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Renumber(RowBlock block)
    {
        for (int i = 0; i < block.Count; i++)
        {
            foreach (ref int column in block[i].Columns)
                column = Find(column);
        }
    }
}
