using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>Copies some of a store's columns, renumbered from 0. Each row keeps its form, dense or sparse.</summary>
internal static unsafe class ColumnSelection
{
    /// <param name="source">Rows in memory.</param>
    /// <param name="columns">Ascending columns.</param>
    /// <param name="workspace">The run's resources.</param>
    public static RowStore Copy(RowStore source, int[] columns, Workspace workspace)
    {
        int[] renumbered = new int[source.Width];
        Array.Fill(renumbered, -1);
        for (int k = 0; k < columns.Length; k++)
            renumbered[columns[k]] = k;

        // Rows can only be appended in order, so their sizes are found first, and then they are filled, both on all threads.
        int[] counts = new int[source.Count];
        source.Scan(workspace.Team, source.ScanParts, workspace.Poll, (_, _, block) => Count(block, renumbered, counts));
        var copy = new RowStore(columns.Length);
        try
        {
            foreach (int count in counts)
                copy.Append(label: 0, weight: 0, count < 0 ? columns.Length : count, dense: count < 0);
            copy.Seal();
            source.Scan(workspace.Team, source.ScanParts, workspace.Poll, (_, _, block) => Fill(block, columns, renumbered, copy));
            return copy;
        }
        catch
        {
            copy.Dispose();
            throw;
        }
    }

    /// <summary>Writes how many values each sparse row keeps, and −1 for a dense row.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Count(RowBlock block, int[] renumbered, int[] counts)
    {
        for (int i = 0; i < block.Count; i++)
        {
            var row = block[i];
            int count = row.IsDense ? -1 : 0;
            foreach (int column in row.IsDense ? default : row.Columns)
                count += renumbered[column] >= 0 ? 1 : 0;
            counts[block.FirstRow + i] = count;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Fill(RowBlock block, int[] columns, int[] renumbered, RowStore copy)
    {
        for (int i = 0; i < block.Count; i++)
        {
            Row from = block[i], to = copy[block.FirstRow + i];
            to.Label = from.Label;
            to.Weight = from.Weight;
            float* values = from.FirstValue, kept = to.FirstValue;
            if (from.IsDense)
            {
                foreach (int column in columns)
                    *kept++ = values[column];
                continue;
            }

            int* keptColumns = to.FirstColumn;
            foreach (int column in from.Columns)
            {
                float value = *values++;
                if (renumbered[column] < 0)
                    continue;
                *kept++ = value;
                *keptColumns++ = renumbered[column];
            }
        }
    }
}
