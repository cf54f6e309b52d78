using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// Products of a few rows with a matrix that has one line for each column and a last one for the bias. A line has
/// <c>lanes</c> floats: one for a single output, else the outputs padded to whole registers, so that one nonzero of a row
/// meets all outputs in one instruction. Scores and coefficients have a line of the same length for each row.
/// </summary>
internal static unsafe class RowKernels
{
    /// <summary>What a kernel takes of each stored value.</summary>
    public interface IPower
    {
        static abstract float Of(float value);

        static abstract Simd256 Of(Simd256 values);
    }

    /// <summary>scores_i = Σ_j row_ij · matrix_j + matrix_bias.</summary>
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void Multiply<TPower>(ReadOnlySpan<Row> rows, float* matrix, int bias, int lanes, float* scores)
        where TPower : struct, IPower
    {
        bool anyDense = false;
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            if (lanes > 1)
                LineKernels.Multiply<TPower>(row, matrix, bias, lanes, scores + (i * lanes));
            else if (row.IsDense)
                anyDense = true;
            else
                scores[i] = matrix[bias] + SparseDot<TPower>(row, matrix);
        }

        if (anyDense)
            DenseKernels.Multiply<TPower>(rows, matrix, bias, scores);
    }

    /// <summary><see cref="Multiply"/> for two matrices, which a sparse row of a single output serves in one walk.</summary>
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void MultiplyBoth(
        ReadOnlySpan<Row> rows, float* first, float* second, int bias, int lanes, float* firstScores, float* secondScores)
    {
        if (lanes > 1)
        {
            Multiply<Plain>(rows, first, bias, lanes, firstScores);
            Multiply<Plain>(rows, second, bias, lanes, secondScores);
            return;
        }

        bool anyDense = false;
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            anyDense |= row.IsDense;
            if (row.IsDense)
                continue;

            float* values = row.FirstValue;
            uint* columns = (uint*)values + row.Count;
            float left = first[bias], right = second[bias];
            for (nint k = 0, count = row.Count; k < count; k++)
            {
                left += values[k] * first[columns[k]];
                right += values[k] * second[columns[k]];
            }

            firstScores[i] = left;
            secondScores[i] = right;
        }

        if (anyDense)
        {
            DenseKernels.Multiply<Plain>(rows, first, bias, firstScores);
            DenseKernels.Multiply<Plain>(rows, second, bias, secondScores);
        }
    }

    /// <summary>matrix_j += Σ_i row_ij · coefficients_i, and matrix_bias += Σ_i coefficients_i.</summary>
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void AddTransposed<TPower>(ReadOnlySpan<Row> rows, float* coefficients, int bias, int lanes, float* matrix)
        where TPower : struct, IPower
    {
        if (lanes > 1)
        {
            for (int i = 0; i < rows.Length; i++)
                LineKernels.AddTransposed<TPower>(rows[i], coefficients + (i * lanes), bias, lanes, matrix);
            return;
        }

        float total = 0;
        bool anyDense = false;
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            total += coefficients[i];
            anyDense |= row.IsDense;
            if (!row.IsDense)
                SparseAdd<TPower>(row, coefficients[i], matrix);
        }

        if (anyDense)
            DenseKernels.AddTransposed<TPower>(rows, coefficients, matrix);
        matrix[bias] += total;
    }

    [MethodImpl(AggressiveInlining)]
    private static float SparseDot<TPower>(Row row, float* weights)
        where TPower : struct, IPower
    {
        nint count = row.Count, k = 0;
        float* values = row.FirstValue;
        uint* columns = (uint*)values + count;
        float even = 0, odd = 0;
        for (; k + 2 <= count; k += 2)
        {
            even += TPower.Of(values[k]) * weights[columns[k]];
            odd += TPower.Of(values[k + 1]) * weights[columns[k + 1]];
        }

        return k < count ? even + odd + (TPower.Of(values[k]) * weights[columns[k]]) : even + odd;
    }

    [MethodImpl(AggressiveInlining)]
    private static void SparseAdd<TPower>(Row row, float coefficient, float* sums)
        where TPower : struct, IPower
    {
        nint count = row.Count, k = 0;
        float* values = row.FirstValue;
        uint* columns = (uint*)values + count;

        // A row's columns differ, so four can be loaded before any is stored.
        for (; k + 4 <= count; k += 4)
        {
            float* a = sums + columns[k], b = sums + columns[k + 1], c = sums + columns[k + 2], d = sums + columns[k + 3];
            float first = *a + (coefficient * TPower.Of(values[k]));
            float second = *b + (coefficient * TPower.Of(values[k + 1]));
            float third = *c + (coefficient * TPower.Of(values[k + 2]));
            float fourth = *d + (coefficient * TPower.Of(values[k + 3]));
            *a = first;
            *b = second;
            *c = third;
            *d = fourth;
        }

        for (; k < count; k++)
            sums[columns[k]] += coefficient * TPower.Of(values[k]);
    }

    /// <summary>The values as they are.</summary>
    public readonly struct Plain : IPower
    {
        public static float Of(float value) => value;

        public static Simd256 Of(Simd256 values) => values;
    }

    /// <summary>Their squares, for the diagonal of a Hessian.</summary>
    public readonly struct Squared : IPower
    {
        public static float Of(float value) => value * value;

        public static Simd256 Of(Simd256 values) => values * values;
    }
}
