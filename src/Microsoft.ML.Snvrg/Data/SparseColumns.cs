using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Checks a sparse vector's indices. The kernels index without bounds checks, and VBuffer does not check what it is given.
/// </summary>
internal static class SparseColumns
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool AreValid(ReadOnlySpan<int> columns, int width)
    {
        int previous = -1;
        foreach (int column in columns)
        {
            if (column <= previous)
                return false;
            previous = column;
        }

        return previous < width;
    }

    /// <summary>For an error message.</summary>
    public static string Rule(int width) =>
        FormattableString.Invariant($"a sparse vector's indices must ascend and lie between 0 and {width - 1}");
}
