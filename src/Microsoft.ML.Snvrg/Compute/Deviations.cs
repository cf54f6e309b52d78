using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>Four sums in double precision that one register holds, so that a value costs one load and one store.</summary>
internal static unsafe class Deviations
{
    public const int Sums = 4;

    /// <summary>Adds the weight times each of: the squared deviation, the absolute deviation, whether the value is not zero, and whether it exceeds the mean.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Add(double* sums, float value, double mean, double weight)
    {
        var values = Vector128.WidenLower(Vector128.Create(value));
        var deviations = values - Vector128.Create(mean);
        var sizes = Vector128.Abs(deviations);
        var weights = Vector128.Create(weight);
        var flags = Vector128.GreaterThan(Vector128.ConditionalSelect(Vector128.Create(-1L, 0).AsDouble(), Vector128.Abs(values), deviations), Vector128<double>.Zero);
        (Vector256.Load(sums) + Vector256.Create(weights * sizes * sizes.WithElement(1, 1), weights & flags)).Store(sums);
    }
}
