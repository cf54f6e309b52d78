using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>r² / 2 up to a cutoff. The pull of a residual then falls to nothing at twice the cutoff, as in Hampel's loss.</summary>
internal readonly struct TrimmedLoss(float cutoff) : ILoss
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var size = T.Min(T.Abs(score - label), 2 * cutoff);
        var excess = T.Max(0, size - cutoff);
        return (0.5f * size * size) - (excess * excess);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => (score - label) * Curvature(score, label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Max(0, (2 * cutoff / T.Max(cutoff, T.Abs(score - label))) - 1);
}
