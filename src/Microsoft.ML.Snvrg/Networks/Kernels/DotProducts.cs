using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Networks.Kernels.BlockSizes;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// result[r][c] = left[r] · right[c]: a product with a transposed matrix that never transposes it. The rows of both
/// factors lie in the lanes, padded with zeros to whole registers. Rows of <c>right</c> are taken four at a time.
/// </summary>
internal static unsafe class DotProducts<T>
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Compute(MatrixView left, int leftCount, MatrixView right, int rightCount, int length, MatrixView result)
    {
        // The right rows are the weights. A slice of them stays in the first cache while the left rows pass by.
        int slice = Simd.RoundUp(Simd.Blocks(Lanewise.CachedWeights, length), 4);
        for (int column = 0; column < rightCount; column += slice)
        {
            int row = 0, columns = Math.Min(slice, rightCount - column);
            for (; T.Registers > 16 && row + 4 <= leftCount; row += 4)
                MultiplyRows<N4>(left.From(row), right.From(column), columns, length, result.From(row, column));
            for (; row + 2 <= leftCount; row += 2)
                MultiplyRows<N2>(left.From(row), right.From(column), columns, length, result.From(row, column));
            if (row < leftCount)
                MultiplyRows<N1>(left.From(row), right.From(column), columns, length, result.From(row, column));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static void MultiplyRows<THeight>(MatrixView left, MatrixView right, nint columns, nint length, MatrixView result)
        where THeight : unmanaged
    {
        float* left0 = left[0], left1 = left[1], left2 = left[2], left3 = left[3];
        nint pitch = right.Pitch;
        for (nint column = 0; column < columns; column += 4)
        {
            RegisterGroup<T> sum0 = default, sum1 = default, sum2 = default, sum3 = default, factors = default;
            float* next = right[column];
            for (nint i = 0; i < length; i += T.Lanes, next += T.Lanes)
            {
                factors.Load(4, next, pitch);
                sum0.Add(4, T.Load(left0 + i), factors);
                if (sizeof(THeight) > 1)
                    sum1.Add(4, T.Load(left1 + i), factors);
                if (sizeof(THeight) > 2)
                {
                    sum2.Add(4, T.Load(left2 + i), factors);
                    sum3.Add(4, T.Load(left3 + i), factors);
                }
            }

            sum0.StoreSums(result[0] + column);
            if (sizeof(THeight) > 1)
                sum1.StoreSums(result[1] + column);
            if (sizeof(THeight) > 2)
            {
                sum2.StoreSums(result[2] + column);
                sum3.StoreSums(result[3] + column);
            }
        }
    }
}
