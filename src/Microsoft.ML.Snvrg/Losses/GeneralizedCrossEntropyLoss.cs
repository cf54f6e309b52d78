using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>(1 − p_y^q) / q (Zhang and Sabuncu, 2018). It is bounded, so a wrong label costs at most 1/q.</summary>
internal readonly struct GeneralizedCrossEntropyLoss : ILoss
{
    // Cited: the value of their experiments.
    private const float Q = 0.7f;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T> => (1 - T.Exp(Q * score)) / Q;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => -T.Exp(Q * score);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Exp(Q * score);
}
