using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Decides whether a classifier should allow for flipped labels, and for how many. The flipped loss is a likelihood, so the
/// rate is the one that makes the labels likeliest. Rows are scored as if left out, or a wide model would hide its flips by memorising them.
/// </summary>
internal static class FlipRateSearch
{
    // Cited: a log-likelihood ratio of 3 is strong evidence (Kass and Raftery, 1995).
    private const double MinEvidence = 3;

    // Chosen by hand: a rate that changes by less than this, or by less than that share of itself, has settled.
    private const double SettledChange = 0.002;
    private const double SettledShare = 0.1;

    // Chosen by hand: a rate as small as that change is not worth another fit, unless it takes this share off the loss, as it may where a class is rare.
    private const double SlightGain = 0.02;

    // Tuned on SMS and parts of news20: a text's left-out scores are too pessimistic, and a rate below this gave worse models than none.
    private const double MinRateOfText = 0.01;

    // Chosen by hand: what allowing for flips may cost the saved model. Its log-loss may rise by a share that grows with the rate,
    // and by at most a multiple of what the flipped loss gains.
    private const double MaxAucLoss = 0.01;
    private const double MaxLogLossRise = 0.01;
    private const double MaxLogLossRisePerRate = 0.4;
    private const double MaxRisePerGain = 1.5;

    // Chosen by hand: the log-loss does not count if this share of the errors that flips do not explain is avoided, and that is
    // this many standard errors and rows. A rare class can be all of those errors.
    private const double ShareOfErrorsAvoided = 0.25;
    private const double MinStandardErrors = 2;
    private const double MinErrorsAvoided = 10;

    // Chosen by hand: far feature values that cost a twentieth of a nat a row are worth telling the user about.
    private const double GainWorthWarning = 0.1;

    /// <summary>A rough fit under the flipped loss, or null if the convex one is to be kept. Collective.</summary>
    public static FitResult? Run(LinearProblem problem, FitSteps steps, FitResult convex)
    {
        var scores = convex.LeaveOneOut.Value.Scores;
        var held = convex.HeldWeights(problem);
        bool pastFarRows = FarValues.AreMaterial(held);
        float[] start = pastFarRows ? FarValues.Release(held, convex.X) : convex.X;
        var guess = pastFarRows ? ScoredLabels.At(problem, start).Noisy : scores.Noisy;
        double minRate = steps.Automatic.ClassifiesText && !pastFarRows ? MinRateOfText : 0;
        if (!pastFarRows && (!IsEvident(problem, guess, scores.Clean) || IsSlight(guess, scores.Clean) || guess.FlipRate < minRate))
            return null;

        // Flips shrink the convex loss's weights. Their true length is greater, so the L2 that suits them is less. That does not hold
        // for a fit that already took less L2 than the evidence asks for, since the flipped one goes by the evidence.
        var chosen = pastFarRows ? steps.Automatic.First(convex.Family, start) : steps.Reestimate(convex).Hyperparameters;
        double factor = pastFarRows || chosen.IsCloseTo(convex.Hyperparameters) ? guess.Factor : 1;
        if (steps.Automatic.ChoosesL2)
            chosen = chosen with { L2 = chosen.L2 / factor };

        var flipped = steps.Settle(LossFamily.Flipped(guess.FlipRate, problem.Data), start.Times(factor), chosen, fit => RefineRate(problem, fit));
        if (flipped.Family.FlipRate < minRate || !IsEvident(problem, flipped.LeaveOneOut.Value.Scores.Noisy, scores.Clean) || !PredictsAsWell(flipped, convex, problem.Data.EffectiveRows))
            return null;

        if (pastFarRows && held.Sum(step => step.Gain) >= GainWorthWarning)
            problem.Run.Warn(FitReport.FarRowsIgnored(problem, held));
        return flipped;
    }

    public static bool IsEvident(LinearProblem problem, LabelFit noisy, LabelFit clean) => problem.Data.EffectiveRows * (clean.Loss - noisy.Loss) >= MinEvidence;

    private static bool IsSlight(LabelFit noisy, LabelFit clean) => noisy.FlipRate < SettledChange && clean.Loss - noisy.Loss < SlightGain * clean.Loss;

    /// <summary>The loss with the rate that a fit suggests.</summary>
    private static (LossFamily Next, bool HasSettled) RefineRate(LinearProblem problem, FitResult fit)
    {
        double next = Hyperparameters.Snap(fit.LeaveOneOut.Value.Scores.Noisy.FlipRate);
        return (LossFamily.Flipped(next, problem.Data), Math.Abs(next - fit.Family.FlipRate) <= Math.Max(SettledChange, SettledShare * next));
    }

    /// <summary>
    /// A floor under every probability also fits some tables whose labels are right but hard to predict. The saved model has no
    /// such floor, so the flipped loss must earn its place by what that model predicts.
    /// </summary>
    private static bool PredictsAsWell(FitResult flipped, FitResult convex, double rows)
    {
        ScoredLabels ours = flipped.LeaveOneOut.Value.Scores, theirs = convex.LeaveOneOut.Value.Scores;
        double rise = ours.Clean.Loss - theirs.Clean.Loss;
        double gain = theirs.Clean.Loss - ours.Noisy.Loss;
        double allowedRise = Math.Min(MaxRisePerGain * gain, (MaxLogLossRise + (MaxLogLossRisePerRate * ours.Noisy.FlipRate)) * theirs.Clean.Loss);
        bool ranksWorse = ours.AreaUnderCurve < theirs.AreaUnderCurve - MaxAucLoss;
        double avoidable = rows * Math.Max(0, theirs.Error - ours.Noisy.FlipRate);
        double avoided = rows * (theirs.Error - ours.Error);
        bool errsLess = avoided >= Math.Max(MinErrorsAvoided, Math.Max(ShareOfErrorsAvoided * avoidable, MinStandardErrors * Math.Sqrt(avoidable)));
        return !ranksWorse && (rise <= allowedRise || errsLess);
    }
}
