using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>The score below which a given share of the labels lie.</summary>
internal sealed record Quantiles(string Name, Func<float, LossFunction> Loss) : Family(Name, Loss)
{
    // Chosen by hand: the loss's kink is rounded over this many residual scales, times the root of the share in the nearer tail.
    private const float Rounding = 0.15f;

    // Chosen by hand: in units of the labels' spread, this much rounding is as good as none.
    private const float NoRounding = 1e-6f;

    public override Family Likelihood => Gaussian.Squared;

    public override Family Judge => this with { Loss = Fixed(new PinballLoss((float)Level!, NoRounding)) };

    public override bool HasDispersion => true;

    public static Quantiles At(float level)
    {
        float width = Rounding * MathF.Sqrt(Math.Min(level, 1 - level));
        return new(Invariant($"Quantile {level}"), scale => LossFunction.Of(new PinballLoss(level, width * scale)))
        {
            HasScale = true,
            Level = level,
        };
    }

    public override double[] NullScores(IReadOnlyList<double> classWeights) => [0];

    public override double LossUnit(LabelScale label) => label.Scale;

    protected override LabelScale Measure(Func<WeightedValues> labels, bool robustly) => Gaussian.Squared.ScaleOf(labels, robustly: true);
}

/// <summary>
/// With u the label less the score, τ·u above the score and (τ − 1)·u below it. That has no curvature, so it is smoothed by a logistic
/// kernel of some width (He, Pan, Tan and Zhou, 2023).
/// </summary>
internal readonly struct PinballLoss(float level, float width) : ILoss
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, IElementwise<T> =>
        (level * (label - score)) + T.Max(0, score - label) + (width * T.LogP1(T.Exp(-T.Abs(score - label) / width)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, IElementwise<T> => T.Sigmoid((score - label) / width) - level;

    /// <summary>Few rows lie near the kink, so the others lend a little of the curvature that would take them to it in one step.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>
    {
        var below = T.Sigmoid((score - label) / width);
        var lent = LogisticLoss.MinCurvaturePerMiss * T.Abs(below - level) / (width + T.Abs(score - label));
        return T.Max(below * (1 - below) / width, lent);
    }
}
