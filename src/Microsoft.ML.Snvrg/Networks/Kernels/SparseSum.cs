using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Networks.Kernels.Counts;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Adds weighted runs of one array to another, and spends nothing on a weight of zero:
/// <code>
/// destination[c] += Σ over i of weights[i·step] · source[offsets[i·step] + c]
/// </code>
/// The run lies in the lanes and is rounded up to whole registers, up to 14 of which are summed at once.
/// </summary>
/// <param name="count">The runs in one sum.</param>
/// <param name="step">The distance between their weights, and between their offsets.</param>
/// <param name="length">The floats in a run.</param>
internal readonly unsafe struct SparseSum<T>(int count, int step, int length)
    where T : unmanaged, ISimd<T>
{
    private const int MostRegisters = 14;

    private readonly int _registers = Simd.Blocks(length, T.Lanes);
    private readonly int _width = Simd.Blocks(Simd.Blocks(length, T.Lanes), Simd.Blocks(length, MostRegisters * T.Lanes));

    public int ScratchLength => 2 * count;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(float* weights, int* offsets, float* source, float* destination, float* scratch)
    {
        if (_registers <= 2)
        {
            AddShort(weights, offsets, source, destination);
            return;
        }

        var first = (Run*)scratch;
        var end = DropZeros(weights, offsets, first);
        for (int done = 0; done < _registers && first < end; done += _width)
        {
            float* from = source + (done * T.Lanes), to = destination + (done * T.Lanes);
            switch (Math.Min(_width, _registers - done))
            {
                case 1: Add<N1>(first, end, from, to); break;
                case 2: Add<N2>(first, end, from, to); break;
                case 3: Add<N3>(first, end, from, to); break;
                case 4: Add<N4>(first, end, from, to); break;
                case 5: Add<N5>(first, end, from, to); break;
                case 6: Add<N6>(first, end, from, to); break;
                case 7: Add<N7>(first, end, from, to); break;
                case 8: Add<N8>(first, end, from, to); break;
                case 9: Add<N9>(first, end, from, to); break;
                case 10: Add<N10>(first, end, from, to); break;
                case 11: Add<N11>(first, end, from, to); break;
                case 12: Add<N12>(first, end, from, to); break;
                case 13: Add<N13>(first, end, from, to); break;
                default: Add<N14>(first, end, from, to); break;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static void Add<TWidth>(Run* run, Run* end, float* source, float* destination)
        where TWidth : unmanaged
    {
        Quad<T> sum0 = default, sum1 = default, sum2 = default, sum3 = default;
        for (; run < end; run++)
        {
            var weight = T.Broadcast(*(float*)&run->WeightBits);
            float* values = source + run->Offset;
            sum0.Add(sizeof(TWidth), weight, values);
            sum1.Add(sizeof(TWidth) - 4, weight, values + (4 * T.Lanes));
            sum2.Add(sizeof(TWidth) - 8, weight, values + (8 * T.Lanes));
            sum3.Add(sizeof(TWidth) - 12, weight, values + (12 * T.Lanes));
        }

        sum0.AddTo(sizeof(TWidth), destination);
        sum1.AddTo(sizeof(TWidth) - 4, destination + (4 * T.Lanes));
        sum2.AddTo(sizeof(TWidth) - 8, destination + (8 * T.Lanes));
        sum3.AddTo(sizeof(TWidth) - 12, destination + (12 * T.Lanes));
    }

    /// <summary>Lists the runs that count. The zeros fall at random, so a branch on them would cost more than it saves.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Run* DropZeros(float* weights, int* offsets, Run* runs)
    {
        nint kept = 0;
        for (nint i = 0, stride = step, end = count * stride; i < end; i += stride)
        {
            int bits = ((int*)weights)[i];
            runs[kept].WeightBits = bits;
            runs[kept].Offset = offsets[i];
            kept += bits != 0 ? 1 : 0;
        }

        return runs + kept;
    }

    private void AddShort(float* weights, int* offsets, float* source, float* destination)
    {
        if (_registers == 1)
            AddShort<N1>(weights, offsets, source, destination);
        else
            AddShort<N2>(weights, offsets, source, destination);
    }

    /// <summary>A short run is cheaper to add than to drop. Two sums take turns, so that neither waits for its last addition.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private void AddShort<TWidth>(float* weights, int* offsets, float* source, float* destination)
        where TWidth : unmanaged
    {
        Quad<T> even = default, odd = default;
        nint i = 0, stride = step, last = (count - 1) * stride;
        for (; i < last; i += 2 * stride)
        {
            even.Add(sizeof(TWidth), T.Broadcast(weights[i]), source + offsets[i]);
            odd.Add(sizeof(TWidth), T.Broadcast(weights[i + stride]), source + offsets[i + stride]);
        }

        if (i == last)
            even.Add(sizeof(TWidth), T.Broadcast(weights[i]), source + offsets[i]);
        even.AddTo(sizeof(TWidth), destination);
        odd.AddTo(sizeof(TWidth), destination);
    }

    private struct Run
    {
        public int WeightBits;
        public int Offset;
    }
}
