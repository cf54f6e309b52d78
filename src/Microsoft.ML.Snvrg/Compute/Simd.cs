using System.Runtime.Intrinsics;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// A register of floats. A kernel that takes one as a type argument is compiled once for each width, with no cost for
/// the abstraction. <see cref="System.Numerics.Vector{T}"/> cannot serve, since it stops at 256 bits on AVX-512 machines.
/// A kernel whose memory layout fixes the width names that width instead, and the runtime splits it into narrower registers where it must.
/// A comparison gives a mask: all bits set in the lanes where it holds.
/// </summary>
internal unsafe interface ISimd<T>
    where T : unmanaged, ISimd<T>
{
    static abstract int Lanes { get; }

    /// <summary>How many such registers the processor has.</summary>
    static abstract int Registers { get; }

    static abstract T operator +(T left, T right);

    static abstract T operator -(T left, T right);

    static abstract T operator *(T left, T right);

    static abstract T operator /(T left, T right);

    static abstract T operator &(T left, T right);

    static abstract T operator |(T left, T right);

    static abstract T Broadcast(float value);

    static abstract T BroadcastBits(int bits);

    static abstract T Load(float* source);

    /// <summary>The larger of each pair; either of the two if one is NaN.</summary>
    static abstract T Max(T left, T right);

    static abstract T Abs(T value);

    static abstract T Sqrt(T value);

    static abstract T Equal(T left, T right);

    static abstract T Less(T left, T right);

    /// <summary>value &amp; ~mask.</summary>
    static abstract T Except(T value, T mask);

    /// <summary>Takes each bit from <paramref name="set"/> or from <paramref name="clear"/>, as the mask's bit says.</summary>
    static abstract T Select(T mask, T set, T clear);

    static abstract T ZeroWhereLess(T value, T left, T right);

    /// <summary>Moves each odd lane into the even one before it, and leaves zero behind.</summary>
    static abstract T OddToEven(T value);

    /// <summary>One bit for each lane of a mask, the first lane lowest.</summary>
    static abstract uint Bits(T mask);

    /// <summary>Writes four floats: the sum over the lanes of each register.</summary>
    static abstract void StoreSums(T a, T b, T c, T d, float* destination);

    // The next six read each lane's bits as an unsigned 32-bit integer.
    static abstract T operator ^(T left, T right);

    static abstract T operator >>>(T value, int bits);

    static abstract T AddIntegers(T left, T right);

    static abstract T MultiplyIntegers(T left, T right);

    static abstract T LessUnsigned(T left, T right);

    static abstract T IsZeroInteger(T value);

    /// <summary>Adds left · right, fused where the processor can. In place, or the JIT copies the register each time.</summary>
    void AddProduct(T left, T right);

    void Store(float* destination);
}

internal static class Simd
{
    /// <summary>The lanes of the widest register on any processor, and the floats in a cache line.</summary>
    public const int MaxLanes = 16;

    /// <summary>The lanes of the widest register that is fast on this processor.</summary>
    public static int BestLanes => Vector512.IsHardwareAccelerated ? 16 : Vector256.IsHardwareAccelerated ? 8 : 4;

    /// <summary>The blocks of <paramref name="size"/> that it takes to cover <paramref name="count"/>.</summary>
    public static int Blocks(int count, int size) => (int)(((long)count + size - 1) / size);

    public static int RoundUp(int count, int size) => checked(Blocks(count, size) * size);

    /// <summary>Rounds a length up to whole registers of any width, so that layouts are the same on every processor.</summary>
    public static int Pad(int length) => (length + MaxLanes - 1) / MaxLanes * MaxLanes;
}
