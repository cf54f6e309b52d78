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

    [MethodImpl(AggressiveInlining)]
    public static implicit operator Simd256(float value) => Broadcast(value);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 operator -(Simd256 x) => new(-x._value);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 Min(Simd256 x, Simd256 y) => new(Vector256.MinNative(x._value, y._value));

    [MethodImpl(AggressiveInlining)]
    public static Simd256 Exp(Simd256 x) => new(Vector256.Exp(Max(MinExponent, x)._value));

    /// <summary>e^x, or zero where x is below <paramref name="floor"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Simd256 ExpOrZero(Simd256 x, Simd256 floor) => ZeroWhereLess(new(Vector256.Exp(Max(floor, x)._value)), x, floor);

    [MethodImpl(AggressiveInlining)]
    public static Simd256 LogP1(Simd256 x)
    {
        // The second term restores what rounding 1 + x lost.
        var sum = x + 1;
        return new Simd256(Vector256.Log(sum._value)) + ((x - (sum - 1)) / sum);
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

    /// <summary>Adds each lane to a sum in double precision.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly void AddTo(double* sums)
    {
        (Vector256.Load(sums) + Vector256.WidenLower(_value)).Store(sums);
        (Vector256.Load(sums + (Lanes / 2)) + Vector256.WidenUpper(_value)).Store(sums + (Lanes / 2));
    }
}
