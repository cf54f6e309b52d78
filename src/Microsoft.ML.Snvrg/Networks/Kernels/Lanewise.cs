using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Small operations that several kernels share.</summary>
internal static unsafe class Lanewise
{
    /// <summary>
    /// Too small to matter to a scaled network. Values that would decay for ever are zeroed below it, since even their
    /// squares must stay clear of the denormal range, where some processors are a hundred times slower.
    /// </summary>
    public const float Negligible = 1e-15f;

    private static ReadOnlySpan<int> Ramp => [-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

    /// <summary>The mask of the first <paramref name="count"/> lanes, or of all if there are no more.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T First<T>(int count)
        where T : unmanaged, ISimd<T>
    {
        fixed (int* ramp = Ramp)
            return T.Load((float*)ramp + Simd.MaxLanes - Math.Min(count, Simd.MaxLanes));
    }

    /// <summary>Zeroes the lanes that are smaller in size than <paramref name="least"/>. NaN stays.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Flush<T>(T value, T least)
        where T : unmanaged, ISimd<T> => T.ZeroWhereLess(value, T.Abs(value), least);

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
