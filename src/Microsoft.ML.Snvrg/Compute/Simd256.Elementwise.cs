using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Compute;

// What losses, penalties and the linear kernels need besides. They use this one width everywhere, so that their sums
// are taken in the same order on every processor.
internal unsafe partial struct Simd256 : IElementwise<Simd256>
{
    // Derived: e^-40 is below single precision's resolution beside 1, and its square is still not denormal, which would be slow.
    public const float MinExponent = -40;

    // Derived: e^88 is still finite in single precision.
    private const float MaxExponent = 88;

    // Derived: ln 2 as a part whose product with an exponent is exact, and the rest.
    private const float Ln2High = 0.693359375f;
    private const float Ln2Low = -2.12194440e-4f;

    private const int MantissaBits = 23;

    [MethodImpl(AggressiveInlining)]
    public static implicit operator Simd256(float value) => Broadcast(value);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 operator -(Simd256 x) => new(-x._value);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 Min(Simd256 x, Simd256 y) => new(Vector256.MinNative(x._value, y._value));

    /// <summary>A mask of the first <paramref name="count"/> lanes.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Simd256 FirstLanes(int count) => new(Vector256.LessThan(Vector256<int>.Indices, Vector256.Create(count)).AsSingle());

    /// <summary>
    /// e^x = 2^k · e^r with |r| ≤ ln 2 / 2, where Taylor's series is exact to single precision by its eighth term. The runtime's
    /// own exponential and logarithm are not inlined, and the first works in double precision (see the kernel benchmarks).
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static Simd256 Exp(Simd256 x)
    {
        x = Min(MaxExponent, Max(MinExponent, x));
        var k = new Simd256(Vector256.Round((x * (1 / (Ln2High + Ln2Low)))._value));
        var r = MultiplyAdd(k, -Ln2Low, MultiplyAdd(k, -Ln2High, x));
        var series = MultiplyAdd(r, 1f / 5040, 1f / 720);
        series = MultiplyAdd(r, series, 1f / 120);
        series = MultiplyAdd(r, series, 1f / 24);
        series = MultiplyAdd(r, series, 1f / 6);
        series = MultiplyAdd(r, series, 1f / 2);
        series = MultiplyAdd(r, series, 1);
        series = MultiplyAdd(r, series, 1);
        var powerOfTwo = Vector256<float>.One.AsInt32() + (Vector256.ConvertToInt32Native(k._value) << MantissaBits);
        return series * new Simd256(powerOfTwo.AsSingle());
    }

    /// <summary>e^x, or zero where x is below <paramref name="floor"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Simd256 ExpOrZero(Simd256 x, Simd256 floor) => ZeroWhereLess(new(Vector256.Exp(Max(floor, x)._value)), x, floor);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 LogP1(Simd256 x)
    {
        // The second term restores what rounding 1 + x lost.
        var sum = x + 1;
        return Log(sum) + ((x - (sum - 1)) / sum);
    }

    [MethodImpl(AggressiveInlining)]
    public static Simd256 Sigmoid(Simd256 x) => 1 / (1 + Exp(Min(-MinExponent, -x)));

    /// <summary>x·y + z, fused where the processor can.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Simd256 MultiplyAdd(Simd256 x, Simd256 y, Simd256 z) => new(Vector256.MultiplyAddEstimate(x._value, y._value, z._value));

    [MethodImpl(AggressiveInlining)]
    public static Simd256 CopySign(Simd256 magnitude, Simd256 sign) => new(Vector256.CopySign(magnitude._value, sign._value));

    /// <summary>The registers of a span whose length is padded with <see cref="Simd.Pad"/>.</summary>
    public static Span<Simd256> Cast(Span<float> values) => MemoryMarshal.Cast<float, Simd256>(values);

    /// <inheritdoc cref="Cast(Span{float})"/>
    public static ReadOnlySpan<Simd256> Cast(ReadOnlySpan<float> values) => MemoryMarshal.Cast<float, Simd256>(values);

    [MethodImpl(AggressiveInlining)]
    public readonly float Sum() => Vector256.Sum(_value);

    [MethodImpl(AggressiveInlining)]
    public readonly float Largest()
    {
        var four = Vector128.MaxNative(_value.GetLower(), _value.GetUpper());
        var two = Vector128.MaxNative(four, Vector128.Shuffle(four, Vector128.Create(2, 3, 0, 1)));
        return Vector128.MaxNative(two, Vector128.Shuffle(two, Vector128.Create(1, 0, 3, 2))).ToScalar();
    }

    /// <summary>Adds each lane to a sum in double precision.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly void AddTo(double* sums)
    {
        (Vector256.Load(sums) + Vector256.WidenLower(_value)).Store(sums);
        (Vector256.Load(sums + (Lanes / 2)) + Vector256.WidenUpper(_value)).Store(sums + (Lanes / 2));
    }

    /// <summary>
    /// For a positive, normal x = 2^k · m with m within √2 of 1: k · ln 2 + 2 · artanh((m − 1) / (m + 1)), by that function's series.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private static Simd256 Log(Simd256 x)
    {
        var exponent = (x._value.AsInt32() - Vector256.Create(0.70710678f).AsInt32()) >> MantissaBits;
        var m = new Simd256((x._value.AsInt32() - (exponent << MantissaBits)).AsSingle());
        var s = (m - 1) / (m + 1);
        var square = s * s;
        var series = MultiplyAdd(square, 2f / 9, 2f / 7);
        series = MultiplyAdd(square, series, 2f / 5);
        series = MultiplyAdd(square, series, 2f / 3);
        series = MultiplyAdd(square, series, 2);
        return MultiplyAdd(new Simd256(Vector256.ConvertToSingle(exponent)), Ln2High + Ln2Low, s * series);
    }
}
