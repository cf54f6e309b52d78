using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Rows of floats that start <paramref name="pitch"/> apart. The default has none.</summary>
internal readonly unsafe struct MatrixView(float* start, int pitch)
{
    public bool IsEmpty => start is null;

    public int Pitch => pitch;

    public float* this[nint row] => start + (row * pitch);

    /// <summary>
    /// The pitch for examples of <paramref name="size"/> values. It leaves a whole register of slack, which kernels may
    /// read and overwrite, so that they need no remainder loops. An odd number of cache lines spreads a column over the cache.
    /// </summary>
    public static int PitchFor(int size) => ((Simd.Blocks(size, Simd.MaxLanes) + 1) | 1) * Simd.MaxLanes;

    /// <summary>The part that has <paramref name="row"/> and <paramref name="column"/> at its top left.</summary>
    public MatrixView From(nint row, nint column = 0) => IsEmpty ? default : new(this[row] + column, pitch);
}
