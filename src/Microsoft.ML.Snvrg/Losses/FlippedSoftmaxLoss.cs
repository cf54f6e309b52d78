using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// −log((1 − ρ)·p_y + ρ·(1 − p_y) / (C − 1)): the softmax model's negative log-likelihood if each label was moved, with
/// probability ρ, to one of the other C − 1 classes.
/// </summary>
internal readonly struct FlippedSoftmaxLoss(float flipRate, int classes) : ILoss
{
    private readonly float _floor = flipRate / (classes - 1);
    private readonly float _signal = 1 - (flipRate * classes / (classes - 1));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var probability = T.Exp(score);
        var odds = (flipRate + (_signal * (1 - probability))) / (_floor + (_signal * probability));
        return T.LogP1(odds);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => -Curvature(score, label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        // The probability that the label came from the model.
        var own = _signal * T.Exp(score);
        return own / (_floor + own);
    }
}
