using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>r² / 2 for residuals within a width, and linear beyond it.</summary>
internal readonly struct HuberLoss(float residualScale) : ILoss
{
    // Cited: the width that makes the fit 95% efficient on normal noise (Holland and Welsch, 1977).
    private const float WidthPerScale = 1.345f;

    private readonly float _width = WidthPerScale * residualScale;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var size = T.Abs(score - label);
        var inner = T.Min(size, _width);
        return inner * (size - (0.5f * inner));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Max(-_width, T.Min(_width, score - label));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T> => _width / T.Max(_width, T.Abs(score - label));
}
