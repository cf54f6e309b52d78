using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// −log(ρ + (1 − 2ρ)·sigmoid(m)): the logistic model's negative log-likelihood if each label was flipped with probability ρ.
/// It is the logistic loss at ρ = 0, bounded above that, and nears a multiple of the sigmoid loss as ρ nears ½.
/// </summary>
internal readonly struct FlippedLogisticLoss(float flipRate) : ILoss
{
    private readonly float _signal = 1 - (2 * flipRate);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var margin = (label + label - 1) * score;
        var odds = (flipRate + (_signal * T.Sigmoid(-margin))) / (flipRate + (_signal * T.Sigmoid(margin)));
        return T.LogP1(odds);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var sign = label + label - 1;
        var own = _signal * T.Sigmoid(sign * score);
        return -sign * T.Sigmoid(-sign * score) * own / (flipRate + own);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        // The logistic loss's, times the probability that the label came from the model.
        var margin = (label + label - 1) * score;
        var own = _signal * T.Sigmoid(margin);
        return LogisticLoss.CurvatureAt(T.Sigmoid(-margin)) * own / (flipRate + own);
    }
}
