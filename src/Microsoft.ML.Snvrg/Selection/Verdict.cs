using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Says how good a finished model is.</summary>
internal static class Verdict
{
    // Chosen by hand: a model must lead by so many standard errors, or else lose no more than this share of what a constant does.
    private const double MinLead = 1.5;
    private const double PlainGain = 0.8;

    public const string NoBetterThanConstant =
        "On rows that it did not see, the model predicts no better than a constant does. "
        + "The features may say nothing about the label, or there may be too few rows to show it.";

    /// <summary>The mean left-out loss in the solver's units, and whether the features have helped. Collective.</summary>
    /// <param name="leftOut">The model's left-out scores, calibrated as it is.</param>
    /// <param name="family">Its loss.</param>
    /// <param name="residualScale">That loss's scale.</param>
    /// <param name="nullScores">About the best constant prediction.</param>
    public static (double Loss, bool BeatsConstant) Judge(ScoredLabels leftOut, Family family, float residualScale, double[] nullScores)
    {
        var guess = leftOut.Rescaled(slope: 0, nullScores);
        if (family.Level is not null || family is { HasDispersion: true, IsLikelihood: true })
            guess = Calibration.None(leftOut.Outputs).CentredOn(guess, family).Apply(guess);
        var constant = guess.Losses(family, residualScale);
        var losses = leftOut.Losses(family, residualScale);
        return (losses.Mean, losses.Mean <= PlainGain * constant.Mean || losses.LeadOver(constant) > MinLead);
    }
}
