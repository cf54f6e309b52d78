using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>How well a classifier's left-out scores explain the labels, if those have some mistakes.</summary>
/// <remarks>Every method is collective.</remarks>
/// <param name="Family">The likelihood with those mistakes.</param>
/// <param name="Calibration">Turns the scores into the log-odds of the true classes. Flips shrink a convex loss's.</param>
/// <param name="Losses">Each row's negative log-likelihood.</param>
internal sealed record FlippedLabels(Family Family, Calibration Calibration, RowLosses Losses)
{
    /// <summary>
    /// Chosen by hand: a wrong label is at most this many times as likely as the right one, or the labels would say nothing.
    /// </summary>
    public const double MaxOdds = 0.75;

    /// <summary>Chosen by hand: no more flips than this are worth another fit.</summary>
    public const double FirstRate = 0.002;

    // Chosen by hand: the first ratio between rates, and the least.
    private const double FirstRatio = 4;
    private const double LastRatio = 1.05;

    /// <summary>The mistakes that make the labels likeliest. Even ones give way only to uneven ones that do clearly better.</summary>
    /// <param name="leftOut">The scores.</param>
    /// <param name="own">How they do under the likelihood that their model was trained by.</param>
    /// <param name="classes">The number of classes that occur.</param>
    public static FlippedLabels Fit(ScoredLabels leftOut, FlippedLabels own, int classes)
    {
        var even = FitEven(leftOut, (Classification)own.Family, classes, own.Calibration);
        var rival = own.Family.Mistakes is null && own.Losses.Mean < even.Losses.Mean ? own.Losses : even.Losses;
        var uneven = ConfusedLabels.Fit(leftOut, own, rival.Mean);
        double needed = own.Family.Mistakes is { AreEven: false } ? 0 : RowLosses.Clearly;
        return uneven?.Losses.LeadOver(even.Losses) >= needed && Blame.StandsOut(uneven, leftOut) ? uneven : even;
    }

    public static FlippedLabels At(ScoredLabels leftOut, Family family, Calibration? start = null)
    {
        var calibration = (start ?? Calibration.None(leftOut.Outputs)).FittedTo(leftOut, family);
        return new FlippedLabels(family, calibration, calibration.Apply(leftOut).Losses(family));
    }

    /// <summary>The rate rises by a ratio while that helps, and then moves by the ratio's roots.</summary>
    public static FlippedLabels FitEven(ScoredLabels leftOut, Classification family, int classes, Calibration start)
    {
        var rows = leftOut.Condensed();
        var best = At(rows, family.With(new Mistakes(FirstRate, classes)), start);
        bool Improves(double ratio)
        {
            var mistakes = new Mistakes(best.Family.Mistakes!.Rate * ratio, classes);
            var next = mistakes[0, 1] < MaxOdds * mistakes[0, 0] ? At(rows, family.With(mistakes), best.Calibration) : best;
            (bool improves, best) = next.Losses.Mean < best.Losses.Mean ? (true, next) : (false, best);
            return improves;
        }

        double ratio = FirstRatio;
        while (Improves(ratio))
        {
        }

        while (best.Family.Mistakes!.Rate > FirstRate && (ratio = Math.Sqrt(ratio)) > LastRatio)
            _ = Improves(ratio) || Improves(1 / ratio);
        return best with { Losses = best.Calibration.Apply(leftOut).Losses(best.Family) };
    }
}
