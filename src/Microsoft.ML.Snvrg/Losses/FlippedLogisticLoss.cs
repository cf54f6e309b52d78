using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// −log(ρ_y + (1 − ρ_0 − ρ_1)·sigmoid(m)): the logistic model's negative log-likelihood if a row of the other class gets the label y with
/// probability ρ_y. It is the logistic loss if both are 0, and bounded otherwise.
/// </summary>
internal readonly struct FlippedLogisticLoss(float toFalse, float toTrue) : ILoss
{
    private readonly float _signal = 1 - toFalse - toTrue;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var margin = (label + label - 1) * score;
        var odds = (Floor(1 - label) + (_signal * T.Sigmoid(-margin))) / (Floor(label) + (_signal * T.Sigmoid(margin)));
        return T.LogP1(odds);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var sign = label + label - 1;
        var own = _signal * T.Sigmoid(sign * score);
        return -sign * T.Sigmoid(-sign * score) * own / (Floor(label) + own);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        // The logistic loss's, times the probability that the label came from the model.
        var margin = (label + label - 1) * score;
        var own = _signal * T.Sigmoid(margin);
        return LogisticLoss.CurvatureAt(T.Sigmoid(-margin)) * own / (Floor(label) + own);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private T Floor<T>(T label)
        where T : struct, IElementwise<T> => toFalse + ((toTrue - toFalse) * label);
}
