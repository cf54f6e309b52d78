using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>Arithmetic on floats that is carried out in double precision, four lanes at a time.</summary>
internal static unsafe class DoubleSums
{
    /// <summary>
    /// The lanes of a register, and the sums that <see cref="AddValues"/> and <see cref="AddDeviation"/> keep for a column.
    /// </summary>
    public const int Lanes = 4;

    /// <summary>The dot product of two spans whose length is padded with <see cref="Simd.Pad"/>.</summary>
    [MethodImpl(AggressiveOptimization)]
    public static double Dot(ReadOnlySpan<float> left, ReadOnlySpan<float> right)
    {
        Vector256<double> even = default, odd = default;
        fixed (float* x = left, y = right[..left.Length])
        {
            for (nint j = 0; j < left.Length; j += 2 * Lanes)
            {
                even += Widen(x + j) * Widen(y + j);
                odd += Widen(x + j + Lanes) * Widen(y + j + Lanes);
            }
        }

        return Vector256.Sum(even + odd);
    }

    /// <summary>sums_j += weight · values_j.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddWeighted(double* sums, float* values, int count, double weight)
    {
        int j = 0;
        for (; j + Lanes <= count; j += Lanes)
            Add(sums + j, Widen(values + j) * weight);
        for (; j < count; j++)
            sums[j] += weight * values[j];
    }

    /// <summary>
    /// For each value, adds to its column's four sums: the weighted value, the weight, 1, and the value's distance from 1.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddValues(double* sums, float* values, int* columns, int count, double weight)
    {
        Vector256<double> factors = Vector256.Create(weight, 0, 0, 1), constants = Vector256.Create(0, weight, 1, 0);
        Vector256<double> one = Vector256.Create(0, 0, 0, 1.0), sign = Vector256.Create(0, 0, 0, -0.0);
        for (nint k = 0; k < count; k++)
        {
            var value = Vector256.WidenLower(Vector256.Create(values[k]));
            Add(sums + (Lanes * (nint)columns[k]), (Vector256.AndNot(value - one, sign) * factors) + constants);
        }
    }

    /// <summary>
    /// Adds the weight times each of: the squared deviation, the absolute deviation, whether the value is not zero, and whether it exceeds
    /// the mean.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddDeviation(double* sums, float value, double mean, double weight)
    {
        var values = Vector128.WidenLower(Vector128.Create(value));
        var deviations = values - Vector128.Create(mean);
        var sizes = Vector128.Abs(deviations);
        var weights = Vector128.Create(weight);
        var flags = Vector128.GreaterThan(
            Vector128.ConditionalSelect(Vector128.Create(-1L, 0).AsDouble(), Vector128.Abs(values), deviations), Vector128<double>.Zero);
        Add(sums, Vector256.Create(weights * sizes * sizes.WithElement(1, 1), weights & flags));
    }

    /// <summary>
    /// <see cref="AddDeviation"/> for four neighbouring columns. Each of the four sums is a register, with a lane for each column.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddDeviations(double* sums, float* values, double* means, double weight)
    {
        var wide = Widen(values);
        var deviations = wide - Vector256.Load(means);
        var sizes = Vector256.Abs(deviations);
        var weights = Vector256.Create(weight);
        Add(sums, weights * sizes * sizes);
        Add(sums + Lanes, weights * sizes);
        Add(sums + (2 * Lanes), Vector256.AndNot(weights, Vector256.IsZero(wide)));
        Add(sums + (3 * Lanes), weights & Vector256.GreaterThan(deviations, Vector256<double>.Zero));
    }

    /// <summary>values_j ← (values_j − shifts_j) · factors_j.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void ShiftAndScale(float* values, double* shifts, double* factors, int count)
    {
        int j = 0;
        for (; j + Lanes <= count; j += Lanes)
            Narrow((Widen(values + j) - Vector256.Load(shifts + j)) * Vector256.Load(factors + j)).Store(values + j);
        for (; j < count; j++)
            values[j] = ShiftAndScale(values[j], shifts[j], factors[j]);
    }

    /// <summary>
    /// (value − shift) · factor. It converts whole registers, since a scalar conversion waits for the last one that used its register.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static float ShiftAndScale(float value, double shift, double factor)
    {
        var scaled = Vector128.CreateScalarUnsafe((Vector128.WidenLower(Vector128.CreateScalarUnsafe(value)).ToScalar() - shift) * factor);
        return Vector128.Narrow(scaled, scaled).ToScalar();
    }

    [MethodImpl(AggressiveInlining)]
    private static Vector128<float> Narrow(Vector256<double> four) => Vector256.Narrow(four, four).GetLower();

    [MethodImpl(AggressiveInlining)]
    private static Vector256<double> Widen(float* four) => Vector256.WidenLower(Vector128.Load(four).ToVector256Unsafe());

    [MethodImpl(AggressiveInlining)]
    private static void Add(double* sums, Vector256<double> terms) => (Vector256.Load(sums) + terms).Store(sums);
}
