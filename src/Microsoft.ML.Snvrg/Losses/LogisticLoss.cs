using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>log(1 + e^−m), where m is the score times the label's sign.</summary>
internal readonly struct LogisticLoss : ILoss
{
    /// <summary>Chosen by hand: it limits a Newton step far on the wrong side to a score of 8.</summary>
    public const float MinCurvaturePerMiss = 0.125f;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var margin = (label + label - 1) * score;
        return T.Max(0, -margin) + T.LogP1(T.Exp(-T.Abs(margin)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var sign = label + label - 1;
        return -sign * T.Sigmoid(-sign * score);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T> => CurvatureAt(T.Abs(Slope(score, label)));

    /// <summary>
    /// The curvature when the probability is off by <paramref name="miss"/>. The true one vanishes far on the wrong
    /// side, where the slope does not, and a Newton step would overshoot there.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static T CurvatureAt<T>(T miss)
        where T : struct, IElementwise<T> => miss * T.Max(MinCurvaturePerMiss, 1 - miss);
}
