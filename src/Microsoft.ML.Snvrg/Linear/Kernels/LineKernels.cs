using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.Runtime.CompilerServices.MethodImplOptions;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// <see cref="RowKernels"/> for one row and several outputs. A walk along the row serves two registers of each line, or the last one.
/// </summary>
internal static unsafe class LineKernels
{
    private const int Pair = 2 * Simd.MaxLanes;

    [MethodImpl(AggressiveInlining)]
    public static void Multiply<TPower>(Row row, float* matrix, int bias, nint lanes, float* scores)
        where TPower : struct, IPower
    {
        float* values = row.FirstValue;
        int* columns = row.FirstColumn;
        int count = row.Count;
        nint lane = 0;
        for (; lane + Pair <= lanes; lane += Pair)
        {
            var low = Simd512.Load(matrix + (bias * lanes) + lane);
            var high = Simd512.Load(matrix + (bias * lanes) + lane + Simd.MaxLanes);
            for (int k = 0; k < count; k++)
            {
                float* line = matrix + (columns[k] * lanes) + lane;
                var value = Simd512.Broadcast(TPower.Of(values[k]));
                low.AddProduct(Simd512.Load(line), value);
                high.AddProduct(Simd512.Load(line + Simd.MaxLanes), value);
            }

            low.Store(scores + lane);
            high.Store(scores + lane + Simd.MaxLanes);
        }

        if (lane == lanes)
            return;

        matrix += lane;
        Simd512 even = Simd512.Load(matrix + (bias * lanes)), odd = default;
        for (int k = 0; k + 1 < count; k += 2)
        {
            even.AddProduct(Simd512.Load(matrix + (columns[k] * lanes)), Simd512.Broadcast(TPower.Of(values[k])));
            odd.AddProduct(Simd512.Load(matrix + (columns[k + 1] * lanes)), Simd512.Broadcast(TPower.Of(values[k + 1])));
        }

        if (count % 2 == 1)
            even.AddProduct(Simd512.Load(matrix + (columns[count - 1] * lanes)), Simd512.Broadcast(TPower.Of(values[count - 1])));
        (even + odd).Store(scores + lane);
    }

    [MethodImpl(AggressiveInlining)]
    public static void AddTransposed<TPower>(Row row, float* coefficients, int bias, nint lanes, float* matrix)
        where TPower : struct, IPower
    {
        Add<TPower>(row.FirstValue, row.FirstColumn, row.Count, coefficients, lanes, matrix);
        for (nint lane = 0; lane < lanes; lane += Simd.MaxLanes)
            AddTo(matrix + (bias * lanes) + lane, Simd512.Load(coefficients + lane), 1);
    }

    /// <summary>Adds each value times the coefficients to its column's line.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void Add<TPower>(float* values, int* columns, int count, float* coefficients, nint lanes, float* matrix)
        where TPower : struct, IPower
    {
        nint lane = 0;
        for (; lane + Pair <= lanes; lane += Pair)
        {
            var low = Simd512.Load(coefficients + lane);
            var high = Simd512.Load(coefficients + lane + Simd.MaxLanes);
            for (int k = 0; k < count; k++)
            {
                float* line = matrix + (columns[k] * lanes) + lane;
                float value = TPower.Of(values[k]);
                AddTo(line, low, value);
                AddTo(line + Simd.MaxLanes, high, value);
            }
        }

        if (lane == lanes)
            return;

        var last = Simd512.Load(coefficients + lane);
        for (int k = 0; k < count; k++)
            AddTo(matrix + (columns[k] * lanes) + lane, last, TPower.Of(values[k]));
    }

    [MethodImpl(AggressiveInlining)]
    private static void AddTo(float* line, Simd512 coefficients, float value) =>
        Simd512.MultiplyAdd(coefficients, value, Simd512.Load(line)).Store(line);
}
