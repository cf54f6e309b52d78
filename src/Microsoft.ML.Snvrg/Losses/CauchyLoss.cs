using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>(c² / 2) · log(1 + (r/c)²) for a width c. The pull of a residual fades as it grows.</summary>
internal readonly struct CauchyLoss(float residualScale) : ILoss
{
    // Cited: the width that makes the fit 95% efficient on normal noise (Holland and Welsch, 1977).
    private const float WidthPerScale = 2.385f;

    private readonly float _width = WidthPerScale * residualScale;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var ratio = (score - label) / _width;
        return 0.5f * _width * _width * T.LogP1(ratio * ratio);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => (score - label) * Curvature(score, label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var ratio = (score - label) / _width;
        return 1 / (1 + (ratio * ratio));
    }
}
