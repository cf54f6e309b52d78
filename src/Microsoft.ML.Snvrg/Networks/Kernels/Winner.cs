using System.Numerics;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// ReLU and 2 × 2 max pooling whose output remembers its winner. Each candidate's two lowest bits are replaced by its
/// place (bit 1 for the top row, bit 0 for the left column), so a plain maximum carries the place along, and a tie goes to
/// the first. That moves a value by at most three units in the last place, less than the rounding of the sum that made it.
/// </summary>
internal static class Winner
{
    private const int Top = 2, Left = 1;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T Of<T>(T topLeft, T topRight, T bottomLeft, T bottomRight)
        where T : unmanaged, ISimd<T>
    {
        var value = T.BroadcastBits(~(Top | Left));
        var top = T.Max(topLeft | T.BroadcastBits(Top | Left), (topRight & value) | T.BroadcastBits(Top));
        var bottom = T.Max((bottomLeft & value) | T.BroadcastBits(Left), bottomRight & value);
        var best = T.Max(top, bottom);

        // A zero that carries a place is slightly positive, and must not pass the ReLU.
        return T.Except(best, T.Less(best, T.Broadcast(Lanewise.Negligible)));
    }

    /// <summary>How far each winner lies from the top left of its square, given the offsets of one row and one column.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<int> Shift(Vector<int> outputs, Vector<int> down, Vector<int> right) =>
        (down & Vector.IsZero(outputs & new Vector<int>(Top))) + (right & Vector.IsZero(outputs & new Vector<int>(Left)));
}
