using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// 2 × 2 max pooling, usually with ReLU, whose output records which of the four inputs was the largest. Each candidate's two lowest bits
/// are replaced by its place (bit 1 for the top row, bit 0 for the left column), so a plain maximum carries the place along, and a tie goes
/// to the first. That moves a value by at most three units in the last place, less than the rounding of the sum that made it.
/// </summary>
internal static class PoolArgMax
{
    private const int Top = 2;
    private const int Left = 1;

    /// <summary>Pools four registers, lane by lane.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Of<T>(Pooling pooling, T topLeft, T topRight, T bottomLeft, T bottomRight)
        where T : unmanaged, ISimd<T>
    {
        if (pooling == Pooling.Max)
            return Unrectified(topLeft, topRight, bottomLeft, bottomRight);

        var top = T.Max(Mark(topLeft, T.BroadcastBits(Top | Left)), Mark(topRight, T.BroadcastBits(Top)));
        var bottom = T.Max(Mark(bottomLeft, T.BroadcastBits(Left)), Mark(bottomRight, default));
        return Rectify(T.Max(top, bottom));
    }

    /// <summary>Pools two rows of pixels, with ReLU. The outputs are in the even lanes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Of<T>(T top, T bottom)
        where T : unmanaged, ISimd<T>
    {
        var left = T.OddToEven(T.BroadcastBits(Left));
        var columns = T.Max(Mark(top, left | T.BroadcastBits(Top)), Mark(bottom, left));
        return Rectify(T.Max(columns, T.OddToEven(columns)));
    }

    /// <summary>How far each maximum lies from the top left of its square, given the offsets of one row and one column.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Shift<T>(T outputs, T down, T right)
        where T : unmanaged, ISimd<T>
    {
        var isBottom = T.IsZeroInteger(outputs & T.BroadcastBits(Top));
        var isRight = T.IsZeroInteger(outputs & T.BroadcastBits(Left));
        return T.AddIntegers(down & isBottom, right & isRight);
    }

    /// <summary>Writes the deltas of a square's four inputs. Its two rows start <paramref name="pitch"/> floats apart.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static unsafe void Unpool<T>(T outputs, T deltas, float* topLeft, nint pitch)
        where T : unmanaged, ISimd<T>
    {
        var passed = T.Except(deltas, T.IsZeroInteger(outputs));
        var isBottom = T.IsZeroInteger(outputs & T.BroadcastBits(Top));
        var isRight = T.IsZeroInteger(outputs & T.BroadcastBits(Left));
        T top = T.Except(passed, isBottom), bottom = passed & isBottom;
        T.Except(top, isRight).Store(topLeft);
        (top & isRight).Store(topLeft + T.Lanes);
        T.Except(bottom, isRight).Store(topLeft + pitch);
        (bottom & isRight).Store(topLeft + pitch + T.Lanes);
    }

    /// <summary>
    /// A place in the bits of a negative value would give a tie to the last, so the values are compared first. The result is never
    /// zero, which stands for an output that ReLU has stopped.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Unrectified<T>(T topLeft, T topRight, T bottomLeft, T bottomRight)
        where T : unmanaged, ISimd<T>
    {
        T top = T.Max(topLeft, topRight), bottom = T.Max(bottomLeft, bottomRight);
        var topPlace = T.Select(T.Less(topLeft, topRight), T.BroadcastBits(Top), T.BroadcastBits(Top | Left));
        var bottomPlace = T.Except(T.BroadcastBits(Left), T.Less(bottomLeft, bottomRight));
        T largest = T.Max(top, bottom), least = T.Broadcast(Lanewise.Negligible);
        return Mark(T.Select(T.Less(T.Abs(largest), least), least, largest), T.Select(T.Less(top, bottom), bottomPlace, topPlace));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Mark<T>(T value, T place)
        where T : unmanaged, ISimd<T> => T.Select(T.BroadcastBits(Top | Left), place, value);

    /// <summary>A zero that carries a place is slightly positive, and must not pass.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Rectify<T>(T value)
        where T : unmanaged, ISimd<T> => T.ZeroWhereLess(value, value, T.Broadcast(Lanewise.Negligible));
}
