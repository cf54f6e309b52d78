using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>How well a classifier's left-out scores explain the labels, if a share of those was flipped at random.</summary>
/// <remarks>Every method is collective.</remarks>
/// <param name="Family">The likelihood with that share.</param>
/// <param name="Calibration">Turns the scores into the log-odds of the true classes. Flips shrink a convex loss's.</param>
/// <param name="Losses">Each row's negative log-likelihood.</param>
internal sealed record FlippedLabels(Family Family, Calibration Calibration, RowLosses Losses)
{
    // Chosen by hand: a smaller share of flips is not worth another fit, and beyond that share of chance the labels say next to nothing.
    private const double FirstRate = 0.002;
    private const double MaxShareOfChance = 0.85;

    // Chosen by hand: the first ratio between rates, and the least.
    private const double FirstRatio = 4;
    private const double LastRatio = 1.05;

    /// <summary>
    /// The rate that makes the labels likeliest. It rises by a ratio while that helps, and then moves by the ratio's roots.
    /// </summary>
    /// <param name="leftOut">The scores.</param>
    /// <param name="family">The labels' kind.</param>
    /// <param name="classes">The number of classes that occur.</param>
    /// <param name="start">A guess at the calibration.</param>
    public static FlippedLabels Fit(ScoredLabels leftOut, Classification family, int classes, Calibration start)
    {
        var best = At(leftOut, family.Flipped(FirstRate, classes), start);
        bool Improves(double ratio)
        {
            double rate = best.Family.FlipRate * ratio;
            var next = rate < MaxShareOfChance * (classes - 1) / classes
                ? At(leftOut, family.Flipped(rate, classes), best.Calibration)
                : best;
            (bool improves, best) = next.Losses.Mean < best.Losses.Mean ? (true, next) : (false, best);
            return improves;
        }

        double ratio = FirstRatio;
        while (Improves(ratio))
        {
        }

        while (best.Family.FlipRate > FirstRate && (ratio = Math.Sqrt(ratio)) > LastRatio)
            _ = Improves(ratio) || Improves(1 / ratio);
        return best;
    }

    public static FlippedLabels At(ScoredLabels leftOut, Family family, Calibration start)
    {
        var calibration = start.FittedTo(leftOut, family);
        return new FlippedLabels(family, calibration, calibration.Apply(leftOut).Losses(family));
    }
}
