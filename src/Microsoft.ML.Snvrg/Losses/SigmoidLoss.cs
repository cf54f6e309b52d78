using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>1 / (1 + e^m), where m is the score times the label's sign. It is bounded, so a wrong label costs at most 1.</summary>
internal readonly struct SigmoidLoss : ILoss
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Sigmoid((1 - label - label) * score);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => (1 - label - label) * Curvature(score, label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        // The size of the slope, which also bounds the second derivative.
        var smaller = T.Sigmoid(-T.Abs(score));
        return smaller * (1 - smaller);
    }
}
