using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// What a sparse step does to the lines of one row's columns, in matrices laid out as in <see cref="RowKernels"/>. Neither touches the
/// bias.
/// </summary>
internal static unsafe class SparseKernels
{
    // Chosen by hand: a row's values are scaled so many at a time, on the stack.
    private const int Piece = 256;

    /// <summary>matrix_j += factor · diagonal_j · row_j · coefficients.</summary>
    [SkipLocalsInit]
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void AddScaled(Row row, float* diagonal, float factor, float* coefficients, int lanes, float* matrix)
    {
        float* values = row.FirstValue;
        uint* columns = (uint*)row.FirstColumn;
        nint count = row.Count;
        if (lanes == 1)
        {
            AddScaled(values, columns, count, diagonal, factor * *coefficients, matrix);
            return;
        }

        float* scaled = stackalloc float[Piece];
        for (nint first = 0; first < count; first += Piece)
        {
            int length = (int)Math.Min(Piece, count - first);
            for (nint k = 0; k < length; k++)
                scaled[k] = factor * values[first + k] * diagonal[columns[first + k]];
            LineKernels.Add<RowKernels.Plain>(scaled, (int*)columns + first, length, coefficients, lanes, matrix);
        }
    }

    /// <summary>destination_j = source_j.</summary>
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void CopyLines(Row row, float* source, nint lanes, float* destination)
    {
        uint* columns = (uint*)row.FirstColumn;
        nint count = row.Count;
        if (lanes == 1)
        {
            CopyValues(columns, count, source, destination);
            return;
        }

        for (nint k = 0; k < count; k++)
        {
            for (nint at = (nint)columns[k] * lanes, end = at + lanes; at < end; at += Simd.MaxLanes)
                Simd512.Load(source + at).Store(destination + at);
        }
    }

    [MethodImpl(AggressiveInlining)]
    private static void AddScaled(float* values, uint* columns, nint count, float* diagonal, float coefficient, float* sums)
    {
        nint k = 0;
        for (; k + 4 <= count; k += 4)
        {
            nuint a = columns[k], b = columns[k + 1], c = columns[k + 2], d = columns[k + 3];
            float first = sums[a] + (coefficient * values[k] * diagonal[a]);
            float second = sums[b] + (coefficient * values[k + 1] * diagonal[b]);
            float third = sums[c] + (coefficient * values[k + 2] * diagonal[c]);
            float fourth = sums[d] + (coefficient * values[k + 3] * diagonal[d]);
            sums[a] = first;
            sums[b] = second;
            sums[c] = third;
            sums[d] = fourth;
        }

        for (; k < count; k++)
            sums[columns[k]] += coefficient * values[k] * diagonal[columns[k]];
    }

    [MethodImpl(AggressiveInlining)]
    private static void CopyValues(uint* columns, nint count, float* source, float* destination)
    {
        nint k = 0;
        for (; k + 4 <= count; k += 4)
        {
            nuint a = columns[k], b = columns[k + 1], c = columns[k + 2], d = columns[k + 3];
            destination[a] = source[a];
            destination[b] = source[b];
            destination[c] = source[c];
            destination[d] = source[d];
        }

        for (; k < count; k++)
            destination[columns[k]] = source[columns[k]];
    }
}
