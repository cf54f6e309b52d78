using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Networks.Kernels.BlockSizes;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Adds weighted runs of one array to another, and spends nothing on those whose weight is zero:
/// <code>
/// destination[c] += Σ over the marked i of Weights[i·Step] · Source[Offsets[i·Step] + c]
/// </code>
/// Run i is marked by bit i % 32 of NonzeroBits[i / 32 · Step]. The zeros fall at random, so a branch on each would be mispredicted.
/// A run lies in the lanes and is rounded up to whole registers, up to 14 of which are summed at once.
/// </summary>
internal unsafe struct SparseSum<T>
    where T : unmanaged, ISimd<T>
{
    public const int WordBits = 32;

    /// <summary>Derived: of 16 registers, one holds the weight and one a load.</summary>
    private const int MaxRegisters = 14;

    public float* Weights;
    public int* Offsets;
    public uint* NonzeroBits;
    public float* Source;

    /// <summary>The words of <see cref="NonzeroBits"/>, each for 32 runs.</summary>
    public int Words;

    private readonly nint _step;
    private readonly int _registers;
    private readonly int _width;

    /// <param name="step">The distance between two runs' weights, between their offsets, and between words of bits.</param>
    /// <param name="length">The floats in a run.</param>
    public SparseSum(int step, int length)
    {
        _step = step;
        _registers = Simd.Blocks(length, T.Lanes);
        _width = Simd.Blocks(_registers, Simd.Blocks(_registers, MaxRegisters));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public readonly void AddTo(float* destination)
    {
        for (int done = 0; done < _registers; done += _width)
        {
            float* from = Source + (done * T.Lanes), to = destination + (done * T.Lanes);
            switch (Math.Min(_width, _registers - done))
            {
                case 1: Add<N1>(from, to); break;
                case 2: Add<N2>(from, to); break;
                case 3: Add<N3>(from, to); break;
                case 4: Add<N4>(from, to); break;
                case 5: Add<N5>(from, to); break;
                case 6: Add<N6>(from, to); break;
                case 7: Add<N7>(from, to); break;
                case 8: Add<N8>(from, to); break;
                case 9: Add<N9>(from, to); break;
                case 10: Add<N10>(from, to); break;
                case 11: Add<N11>(from, to); break;
                case 12: Add<N12>(from, to); break;
                case 13: Add<N13>(from, to); break;
                default: Add<N14>(from, to); break;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private readonly void Add<TWidth>(float* source, float* destination)
        where TWidth : unmanaged
    {
        RegisterGroup<T> sum0 = default, sum1 = default, sum2 = default, sum3 = default, other = default;
        for (nint word = 0, step = _step, end = Words * step; word < end; word += step)
        {
            float* weights = Weights + (word * WordBits);
            int* offsets = Offsets + (word * WordBits);
            for (nuint nonzero = NonzeroBits[word]; nonzero != 0; nonzero &= nonzero - 1)
            {
                nint i = (nint)nuint.TrailingZeroCount(nonzero) * step;
                var weight = T.Broadcast(weights[i]);
                float* run = source + offsets[i];
                sum0.Add(sizeof(TWidth), weight, run);
                sum1.Add(sizeof(TWidth) - 4, weight, run + (4 * T.Lanes));
                sum2.Add(sizeof(TWidth) - 8, weight, run + (8 * T.Lanes));
                sum3.Add(sizeof(TWidth) - 12, weight, run + (12 * T.Lanes));

                // A short run would wait for its last addition, so two sums take turns.
                if (sizeof(TWidth) <= 2)
                {
                    if ((nonzero &= nonzero - 1) == 0)
                        break;
                    i = (nint)nuint.TrailingZeroCount(nonzero) * step;
                    other.Add(sizeof(TWidth), T.Broadcast(weights[i]), source + offsets[i]);
                }
            }
        }

        if (sizeof(TWidth) <= 2)
            sum0.Add(sizeof(TWidth), T.Broadcast(1), other);
        sum0.AddTo(sizeof(TWidth), destination);
        sum1.AddTo(sizeof(TWidth) - 4, destination + (4 * T.Lanes));
        sum2.AddTo(sizeof(TWidth) - 8, destination + (8 * T.Lanes));
        sum3.AddTo(sizeof(TWidth) - 12, destination + (12 * T.Lanes));
    }
}
