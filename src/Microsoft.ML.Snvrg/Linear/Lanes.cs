using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>One SIMD register of floats. The spans that it reads and writes are padded to a multiple of <see cref="Padding"/>.</summary>
internal readonly struct Lanes(Vector<float> vector) : ILanes<Lanes>
{
    /// <summary>The widest register of any processor, so that layouts are the same on all.</summary>
    public const int Padding = 16;

    // Below this e^x counts for nothing, and products of it would be denormal, which is slow.
    private const float LeastExponent = -40;

    private readonly Vector<float> _vector = vector;

    public static int Count => Vector<float>.Count;

    public static int Pad(int length) => (length + Padding - 1) / Padding * Padding;

    [MethodImpl(AggressiveInlining)]
    public static implicit operator Lanes(float value) => new(new Vector<float>(value));

    [MethodImpl(AggressiveInlining)]
    public static Lanes operator -(Lanes x) => new(-x._vector);

    [MethodImpl(AggressiveInlining)]
    public static Lanes operator +(Lanes x, Lanes y) => new(x._vector + y._vector);

    [MethodImpl(AggressiveInlining)]
    public static Lanes operator -(Lanes x, Lanes y) => new(x._vector - y._vector);

    [MethodImpl(AggressiveInlining)]
    public static Lanes operator *(Lanes x, Lanes y) => new(x._vector * y._vector);

    [MethodImpl(AggressiveInlining)]
    public static Lanes operator /(Lanes x, Lanes y) => new(x._vector / y._vector);

    [MethodImpl(AggressiveInlining)]
    public static Lanes Abs(Lanes x) => new(Vector.Abs(x._vector));

    [MethodImpl(AggressiveInlining)]
    public static Lanes Min(Lanes x, Lanes y) => new(Vector.MinNative(x._vector, y._vector));

    [MethodImpl(AggressiveInlining)]
    public static Lanes Max(Lanes x, Lanes y) => new(Vector.MaxNative(x._vector, y._vector));

    [MethodImpl(AggressiveInlining)]
    public static Lanes Exp(Lanes x) => new(Vector.Exp(Max(LeastExponent, x)._vector));

    [MethodImpl(AggressiveInlining)]
    public static Lanes LogP1(Lanes x)
    {
        // The second term restores what rounding 1 + x lost.
        var sum = x + 1;
        return new Lanes(Vector.Log(sum._vector)) + ((x - (sum - 1)) / sum);
    }

    [MethodImpl(AggressiveInlining)]
    public static Lanes Sigmoid(Lanes x) => 1 / (1 + Exp(Min(-LeastExponent, -x)));

    /// <summary>x·y + z.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Lanes MultiplyAdd(Lanes x, Lanes y, Lanes z) => new(Vector.MultiplyAddEstimate(x._vector, y._vector, z._vector));

    [MethodImpl(AggressiveInlining)]
    public static Lanes CopySign(Lanes magnitude, Lanes sign) => new(Vector.CopySign(magnitude._vector, sign._vector));

    public static Span<Lanes> Of(Span<float> values) => MemoryMarshal.Cast<float, Lanes>(values);

    public static ReadOnlySpan<Lanes> Of(ReadOnlySpan<float> values) => MemoryMarshal.Cast<float, Lanes>(values);

    [MethodImpl(AggressiveInlining)]
    public float Sum() => Vector.Sum(_vector);
}
