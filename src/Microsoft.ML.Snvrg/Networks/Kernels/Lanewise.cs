using System.Runtime.CompilerServices;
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

    private static ReadOnlySpan<int> PrefixMasks => [-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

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
}
