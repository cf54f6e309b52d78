using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>Tukey's biweight, (c² / 6) · (1 − (1 − (r/c)²)³) up to a width c. A residual beyond it has no pull at all.</summary>
internal readonly struct TukeyLoss(float residualScale) : ILoss
{
    // Cited: the width that makes the fit 95% efficient on normal noise (Holland and Welsch, 1977).
    public const float WidthPerScale = 4.685f;

    private readonly float _width = WidthPerScale * residualScale;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var ratio = (score - label) / _width;
        var square = T.Min(1, ratio * ratio);
        return _width * _width / 6 * square * (3 + (square * (square - 3)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => (score - label) * Curvature(score, label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var ratio = (score - label) / _width;
        var inside = T.Max(0, 1 - (ratio * ratio));
        return inside * inside;
    }
}
