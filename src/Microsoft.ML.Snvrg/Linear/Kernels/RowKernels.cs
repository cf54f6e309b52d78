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
    [MethodImpl(AggressiveOptimization)]
    public static void Multiply<TPower>(ReadOnlySpan<Row> rows, float* matrix, int bias, int lanes, float* scores)
        where TPower : struct, IPower
    {
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            if (lanes > 1)
            {
                for (int lane = 0; lane < lanes; lane += Simd.MaxLanes)
                    DotLines<TPower>(row, matrix + lane, bias, lanes, scores + (i * lanes) + lane);
            }
            else
            {
                scores[i] = matrix[bias] + (row.IsDense ? DenseDot<TPower>(row.FirstValue, matrix, row.Count) : SparseDot<TPower>(row, matrix));
            }
        }
    }

    /// <summary><see cref="Multiply"/> for two matrices, which a sparse row of a single output serves in one walk.</summary>
    [MethodImpl(AggressiveOptimization)]
    public static void MultiplyBoth(ReadOnlySpan<Row> rows, float* first, float* second, int bias, int lanes, float* firstScores, float* secondScores)
    {
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            if (lanes > 1 || row.IsDense)
            {
                Multiply<Plain>(rows.Slice(i, 1), first, bias, lanes, firstScores + (i * lanes));
                Multiply<Plain>(rows.Slice(i, 1), second, bias, lanes, secondScores + (i * lanes));
                continue;
            }

            float* values = row.FirstValue;
            uint* columns = (uint*)values + row.Count;
            float left = first[bias], right = second[bias];
            for (nint k = 0, count = row.Count; k < count; k++)
            {
                left += values[k] * first[columns[k]];
                right += values[k] * second[columns[k]];
            }

            (firstScores[i], secondScores[i]) = (left, right);
        }
    }

    /// <summary>matrix_j += Σ_i row_ij · coefficients_i, and matrix_bias += Σ_i coefficients_i.</summary>
    [MethodImpl(AggressiveOptimization)]
    public static void AddTransposed<TPower>(ReadOnlySpan<Row> rows, float* coefficients, int bias, int lanes, float* matrix)
        where TPower : struct, IPower
    {
        float total = 0;
        for (int i = 0; i < rows.Length; i++)
        {
            var row = rows[i];
            if (lanes > 1)
            {
                for (int lane = 0; lane < lanes; lane += Simd.MaxLanes)
                    AddLines<TPower>(row, coefficients + (i * lanes) + lane, bias, lanes, matrix + lane);
                continue;
            }

            total += coefficients[i];
            if (row.IsDense)
                DenseAdd<TPower>(row.FirstValue, coefficients[i], matrix, row.Count);
            else
                SparseAdd<TPower>(row, coefficients[i], matrix);
        }

        matrix[(nint)bias * lanes] += total;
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
        nint count = row.Count;
        float* values = row.FirstValue;
        uint* columns = (uint*)values + count;
        for (nint k = 0; k < count; k++)
            sums[columns[k]] += coefficient * TPower.Of(values[k]);
    }

    [MethodImpl(AggressiveInlining)]
    private static float DenseDot<TPower>(float* values, float* weights, int count)
        where TPower : struct, IPower
    {
        Simd256 even = 0, odd = 0;
        int j = 0;
        for (; j + (2 * Simd256.Lanes) <= count; j += 2 * Simd256.Lanes)
        {
            even = Simd256.MultiplyAdd(TPower.Of(*(Simd256*)(values + j)), *(Simd256*)(weights + j), even);
            odd = Simd256.MultiplyAdd(TPower.Of(((Simd256*)(values + j))[1]), ((Simd256*)(weights + j))[1], odd);
        }

        for (; j + Simd256.Lanes <= count; j += Simd256.Lanes)
            even = Simd256.MultiplyAdd(TPower.Of(*(Simd256*)(values + j)), *(Simd256*)(weights + j), even);
        float sum = (even + odd).Sum();
        for (; j < count; j++)
            sum += TPower.Of(values[j]) * weights[j];
        return sum;
    }

    [MethodImpl(AggressiveInlining)]
    private static void DenseAdd<TPower>(float* values, float coefficient, float* sums, int count)
        where TPower : struct, IPower
    {
        int j = 0;
        for (; j + Simd256.Lanes <= count; j += Simd256.Lanes)
            *(Simd256*)(sums + j) = Simd256.MultiplyAdd(TPower.Of(*(Simd256*)(values + j)), coefficient, *(Simd256*)(sums + j));
        for (; j < count; j++)
            sums[j] += coefficient * TPower.Of(values[j]);
    }

    [MethodImpl(AggressiveInlining)]
    private static void DotLines<TPower>(Row row, float* matrix, int bias, nint lanes, float* scores)
        where TPower : struct, IPower
    {
        float* values = row.FirstValue;
        int* columns = row.FirstColumn;
        int count = row.Count, k = 0;
        Simd512 first = Simd512.Load(matrix + (bias * lanes)), second = default;
        for (; k + 2 <= count; k += 2)
        {
            first = Simd512.MultiplyAdd(Simd512.Load(matrix + (columns[k] * lanes)), TPower.Of(values[k]), first);
            second = Simd512.MultiplyAdd(Simd512.Load(matrix + (columns[k + 1] * lanes)), TPower.Of(values[k + 1]), second);
        }

        if (k < count)
            first = Simd512.MultiplyAdd(Simd512.Load(matrix + (columns[k] * lanes)), TPower.Of(values[k]), first);
        Simd512.MultiplyAdd(second, 1, first).Store(scores);
    }

    [MethodImpl(AggressiveInlining)]
    private static void AddLines<TPower>(Row row, float* coefficients, int bias, nint lanes, float* matrix)
        where TPower : struct, IPower
    {
        float* values = row.FirstValue;
        int* columns = row.FirstColumn;
        var coefficient = Simd512.Load(coefficients);
        for (int k = 0, count = row.Count; k < count; k++)
        {
            float* line = matrix + (columns[k] * lanes);
            Simd512.MultiplyAdd(coefficient, TPower.Of(values[k]), Simd512.Load(line)).Store(line);
        }

        Simd512.MultiplyAdd(coefficient, 1, Simd512.Load(matrix + (bias * lanes))).Store(matrix + (bias * lanes));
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
