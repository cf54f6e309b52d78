using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// Counts and amounts, whose mean μ is the exponential of the score and whose variance grows as μ to a power from 1 to 2.
/// </summary>
internal sealed record Tweedie(float Power)
    : Family(Power switch { 1 => "Poisson", 2 => "Gamma", _ => Invariant($"Tweedie, of power {Power}") }, Fixed(new TweedieLoss(Power)))
{
    public override Family Likelihood => this;

    public override Family Judge => this;

    public override bool HasDispersion => true;

    public override bool HasLogLink => true;

    public override double[] NullScores(IReadOnlyList<double> classWeights) => [0];

    public override string? Refuse(float label) =>
        Power == 2 && label <= 0 ? Invariant($"a TweediePower of 2 needs labels above 0, but this one is {label}; a lower power allows 0")
        : label < 0 ? Invariant($"a count or an amount must be at least 0, but this one is {label}")
        : null;

    public override double LossUnit(LabelScale label) => Math.Exp((2 - Power) * label.Centre);

    protected override LabelScale Measure(Func<WeightedValues> labels, bool robustly) => labels().Mean() is > 0 and var mean
        ? new LabelScale(Math.Log(mean), 1) { HasLogLink = true }
        : throw new InvalidOperationException("Every label is 0, so there is no rate to learn. Train on rows of which some are above 0.");
}

/// <summary>
/// Half the deviance: μ^(2−p)/(2−p) − y·μ^(1−p)/(1−p), less its value at μ = y. With r = log(μ/y) and Φ(x) = e^x − 1 − x, that is
/// y^(2−p)·(Φ((2−p)·r)/(2−p) + Φ((1−p)·r)/(p−1)), which stays accurate near a perfect fit and at both ends of the powers.
/// </summary>
internal readonly struct TweedieLoss(float power) : ILoss
{
    // Derived: the square of this score's exponential is finite in single precision. Beyond it the loss goes on in a straight line.
    private const float MaxScore = 30;

    // Derived: a label below the inverse of this, in units of the mean label, counts as zero.
    private const float Huge = 1e20f;

    private readonly float _up = 2 - power;
    private readonly float _down = 1 - power;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        T bounded = Bound(score), isZero = T.Max(0, 1 - (Huge * label)), positive = label + isZero;
        var logLabel = T.LogP1(T.Max(1, positive) - 1) - T.LogP1((1 / T.Min(1, positive)) - 1);
        var ofPositive = T.Exp(_up * logLabel) * (Excess(bounded - logLabel, _up) + Excess(bounded - logLabel, _down));
        var ofZero = _up > 0 ? T.Exp(_up * bounded) / _up : 0;
        return ((1 - isZero) * ofPositive) + (isZero * ofZero) + (Slope(bounded, label) * (score - bounded));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Exp(_up * Bound(score)) - Pull(score, label);

    /// <summary>The true one vanishes far below a count, where the slope does not, and a Newton step would overshoot there.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        T push = T.Exp(_up * Bound(score)), pull = Pull(score, label);
        return T.Max((_up * push) - (_down * pull), LogisticLoss.MinCurvaturePerMiss * T.Abs(push - pull));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Bound<T>(T score)
        where T : struct, IElementwise<T> => T.Max(-MaxScore, T.Min(MaxScore, score));

    /// <summary>Φ(rate·r) / |rate|. Near zero it goes by the logarithm, which cancels the exponential's rounding error.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Excess<T>(T r, float rate)
        where T : struct, IElementwise<T>
    {
        if (rate == 0)
            return 0;
        T x = rate * r, near = T.Max(-0.5f, T.Min(0.5f, x)), grown = T.Exp(near);
        return (grown - 1 - T.LogP1(grown - 1) + (T.Exp(x) - grown) - (x - near)) / Math.Abs(rate);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private T Pull<T>(T score, T label)
        where T : struct, IElementwise<T> => _down == 0 ? label : label * T.Exp(_down * Bound(score));
}
