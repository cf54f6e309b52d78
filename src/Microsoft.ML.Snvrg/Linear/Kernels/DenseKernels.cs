using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.Runtime.CompilerServices.MethodImplOptions;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// <see cref="RowKernels"/> for the dense rows among some, and a single output. Four rows go together, so that they share each load
/// and store of the weights. A row's last register reaches past its end, which <see cref="RowStore"/> allows for, and is masked.
/// </summary>
internal static unsafe class DenseKernels
{
    private const int Group = 4;

    [SkipLocalsInit]
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void Multiply<TPower>(ReadOnlySpan<Row> rows, float* weights, int bias, float* scores)
        where TPower : struct, IPower
    {
        int* dense = stackalloc int[rows.Length + (2 * Group)];
        int count = ListDense(rows, dense);
        int last = LastRegister(rows[dense[0]], out var inRow);
        float* sums = stackalloc float[Group];
        for (int* at = dense; at < dense + count; at += Group)
        {
            float* z0 = rows[at[0]].FirstValue, z1 = rows[at[1]].FirstValue, z2 = rows[at[2]].FirstValue, z3 = rows[at[3]].FirstValue;
            var w = Simd256.Load(weights + last);
            var s0 = TPower.Of(Simd256.Load(z0 + last) & inRow) * w;
            var s1 = TPower.Of(Simd256.Load(z1 + last) & inRow) * w;
            var s2 = TPower.Of(Simd256.Load(z2 + last) & inRow) * w;
            var s3 = TPower.Of(Simd256.Load(z3 + last) & inRow) * w;
            float* next0 = rows[at[4]].FirstValue,
                next1 = rows[at[5]].FirstValue,
                next2 = rows[at[6]].FirstValue,
                next3 = rows[at[7]].FirstValue;
            for (nint j = 0; j < last; j += Simd256.Lanes)
            {
                // The processor's own prefetcher loses track of four rows side by side.
                if (Sse.IsSupported && j % Simd.MaxLanes == 0)
                {
                    Sse.Prefetch0(next0 + j);
                    Sse.Prefetch0(next1 + j);
                    Sse.Prefetch0(next2 + j);
                    Sse.Prefetch0(next3 + j);
                }

                w = Simd256.Load(weights + j);
                s0.AddProduct(TPower.Of(Simd256.Load(z0 + j)), w);
                s1.AddProduct(TPower.Of(Simd256.Load(z1 + j)), w);
                s2.AddProduct(TPower.Of(Simd256.Load(z2 + j)), w);
                s3.AddProduct(TPower.Of(Simd256.Load(z3 + j)), w);
            }

            Simd256.StoreSums(s0, s1, s2, s3, sums);
            for (int k = 0; k < Group; k++)
                scores[at[k]] = weights[bias] + sums[k];
        }
    }

    /// <summary>Leaves the bias to the caller.</summary>
    [SkipLocalsInit]
    [MethodImpl(AggressiveOptimization | NoInlining)]
    public static void AddTransposed<TPower>(ReadOnlySpan<Row> rows, float* coefficients, float* sums)
        where TPower : struct, IPower
    {
        int* dense = stackalloc int[rows.Length + (2 * Group)];
        int count = ListDense(rows, dense);
        int last = LastRegister(rows[dense[0]], out var inRow);
        for (int k = 0; k < count; k += Group)
        {
            int* at = dense + k;
            float* z0 = rows[at[0]].FirstValue, z1 = rows[at[1]].FirstValue, z2 = rows[at[2]].FirstValue, z3 = rows[at[3]].FirstValue;
            Simd256 c0 = coefficients[at[0]];
            Simd256 c1 = k + 1 < count ? coefficients[at[1]] : 0;
            Simd256 c2 = k + 2 < count ? coefficients[at[2]] : 0;
            Simd256 c3 = k + 3 < count ? coefficients[at[3]] : 0;
            for (nint j = 0; j <= last; j += Simd256.Lanes)
            {
                var mask = j == last ? inRow : Simd256.BroadcastBits(-1);
                var sum = TPower.Of(Simd256.Load(z0 + j) & mask) * c0;
                sum.AddProduct(TPower.Of(Simd256.Load(z1 + j) & mask), c1);
                sum.AddProduct(TPower.Of(Simd256.Load(z2 + j) & mask), c2);
                sum.AddProduct(TPower.Of(Simd256.Load(z3 + j) & mask), c3);
                (Simd256.Load(sums + j) + sum).Store(sums + j);
            }
        }
    }

    /// <summary>
    /// Writes the positions of the dense rows, fills up the last group and one more by repeating one, and returns how many there are.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private static int ListDense(ReadOnlySpan<Row> rows, int* positions)
    {
        int count = 0;
        for (int i = 0; i < rows.Length; i++)
        {
            positions[count] = i;
            count += rows[i].IsDense ? 1 : 0;
        }

        for (int k = count; k < count + (2 * Group); k++)
            positions[k] = positions[count - 1];
        return count;
    }

    /// <summary>Where a dense row's last register starts, and which of its lanes are in the row.</summary>
    [MethodImpl(AggressiveInlining)]
    private static int LastRegister(Row row, out Simd256 inRow)
    {
        int last = (row.Count - 1) / Simd256.Lanes * Simd256.Lanes;
        inRow = Simd256.FirstLanes(row.Count - last);
        return last;
    }
}
