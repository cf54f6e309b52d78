using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>The losses for a label that is the score plus noise: least squares, and those that resist labels that are far off.</summary>
internal sealed record Gaussian(string Name, Func<float, LossFunction> Loss) : Family(Name, Loss)
{
    // Chosen by hand: labels whose spread is below this share of their size are constant.
    private const double ConstantLabelBelow = 1e-9;

    // Derived: keeps the square of a spread, and of its inverse, within single precision.
    private const double MaxLabelScale = 1e15;

    public static Gaussian Squared { get; } = new(nameof(Squared), Fixed(default(SquaredLoss)));

    public static Gaussian Huber { get; } = new(nameof(Huber), scale => LossFunction.Of(new HuberLoss(scale))) { HasScale = true };

    public override Family Likelihood => Squared;

    public override Family Judge => this;

    public override bool HasDispersion => true;

    public static Family Of(RegressionLoss loss, float level = 0.5f) => loss switch
    {
        RegressionLoss.Auto => Squared with { IsAutomatic = true },
        RegressionLoss.Squared => Squared,
        RegressionLoss.Huber => Huber,
        RegressionLoss.Cauchy =>
            new Gaussian($"{loss}", scale => LossFunction.Of(new CauchyLoss(scale))) { Convex = Huber, HasScale = true },
        RegressionLoss.Tukey => new Gaussian($"{loss}", scale => LossFunction.Of(new TukeyLoss(scale))) { Convex = Huber, HasScale = true },
        RegressionLoss.Quantile => Quantiles.At(level),
        _ => throw new ArgumentOutOfRangeException(nameof(loss)),
    };

    /// <summary>
    /// The squared loss, without the rows whose residuals are well beyond <paramref name="cutoff"/>, in the solver's units.
    /// </summary>
    public static Gaussian Trimmed(double cutoff, LabelScale label) =>
        new(Invariant($"Squared, with residuals beyond {cutoff * label.Scale:G3} set aside"), Fixed(new TrimmedLoss((float)cutoff)))
        {
            Convex = Huber,
            Cutoff = cutoff,
        };

    public override double[] NullScores(IReadOnlyList<double> classWeights) => [0];

    protected override LabelScale Measure(Func<WeightedValues> labels, bool robustly)
    {
        var values = labels();
        double centre = robustly ? values.Median() : values.Mean();
        double spread = robustly ? values.RobustDeviation(centre) : values.Deviation(centre);
        bool varies = spread > ConstantLabelBelow * Math.Abs(centre);
        return new LabelScale(centre, varies ? Math.Clamp(spread, 1 / MaxLabelScale, MaxLabelScale) : 1);
    }
}
