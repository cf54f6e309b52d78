using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Small operations that several kernels share.</summary>
internal static unsafe class Lanewise
{
    /// <summary>
    /// Too small to matter to a scaled network. Values that would decay for ever are zeroed below it, since even their
    /// squares must stay clear of the denormal range, where some processors are a hundred times slower.
    /// Derived: its square, 10⁻³⁰, is well above the smallest normal float.
    /// </summary>
    public const float Negligible = 1e-15f;

    /// <summary>The floats of weights that a kernel keeps in the L1 cache while other rows pass by. Derived: half of 32 KB.</summary>
    public const int CachedWeights = 4096;

    private static ReadOnlySpan<int> PrefixMasks =>
        [-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

    /// <summary>The mask of the first <paramref name="count"/> lanes, or of all if there are no more.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T First<T>(int count)
        where T : unmanaged, ISimd<T>
    {
        fixed (int* masks = PrefixMasks)
            return T.Load((float*)masks + Simd.MaxLanes - Math.Min(count, Simd.MaxLanes));
    }

    /// <summary>Zeroes the lanes that are smaller in size than <paramref name="threshold"/>. NaN stays.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Flush<T>(T value, T threshold)
        where T : unmanaged, ISimd<T> => T.ZeroWhereLess(value, T.Abs(value), threshold);

    /// <summary>destination[column][row] ← source[row][column], for a whole number of 4 × 4 squares.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Transpose(MatrixView source, int rows, int columns, MatrixView destination)
    {
        nint down = source.Pitch, across = destination.Pitch;
        for (nint row = 0; row < rows; row += 4)
        {
            float* from = source[row], to = destination[0] + row;
            for (float* end = from + columns; from < end; from += 4, to += 4 * across)
            {
                var (ac0, ac1) = Interleave(Vector128.Load(from), Vector128.Load(from + (2 * down)));
                var (bd0, bd1) = Interleave(Vector128.Load(from + down), Vector128.Load(from + (3 * down)));
                var (first, second) = Interleave(ac0, bd0);
                var (third, fourth) = Interleave(ac1, bd1);
                first.Store(to);
                second.Store(to + across);
                third.Store(to + (2 * across));
                fourth.Store(to + (3 * across));
            }
        }
    }

    /// <summary>destination[i] ← source[offsets[i]].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Gather(float* source, ReadOnlySpan<int> offsets, float* destination)
    {
        // As integers, since processors move more of those in a cycle.
        int* from = (int*)source, to = (int*)destination;
        fixed (int* first = offsets)
        {
            int* offset = first, end = first + offsets.Length;
            for (; offset + 4 <= end; offset += 4, to += 4)
                (to[0], to[1], to[2], to[3]) = (from[offset[0]], from[offset[1]], from[offset[2]], from[offset[3]]);
            while (offset < end)
                *to++ = from[*offset++];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static (Vector128<float> Low, Vector128<float> High) Interleave(Vector128<float> a, Vector128<float> b)
    {
        if (Sse.IsSupported)
            return (Sse.UnpackLow(a, b), Sse.UnpackHigh(a, b));
        if (AdvSimd.Arm64.IsSupported)
            return (AdvSimd.Arm64.ZipLow(a, b), AdvSimd.Arm64.ZipHigh(a, b));
        return (Vector128.Create(a[0], b[0], a[1], b[1]), Vector128.Create(a[2], b[2], a[3], b[3]));
    }
}
