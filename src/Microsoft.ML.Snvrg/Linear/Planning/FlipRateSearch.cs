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

    // Chosen by hand: what allowing for flips may cost the saved model. Its log-loss may rise by a share that grows with the rate,
    // and by at most a multiple of what the flipped loss gains. None of that counts if it avoids a good share of the errors.
    private const double MaxAucLoss = 0.005;
    private const double MaxLogLossRise = 0.01;
    private const double MaxLogLossRisePerRate = 0.4;
    private const double MaxRisePerGain = 1.5;
    private const double ShareOfErrorsAvoided = 0.25;

    /// <summary>A rough fit under the flipped loss, or null if the convex one is to be kept. Collective.</summary>
    public static FitResult? Run(LinearProblem problem, FitSteps steps, FitResult convex)
    {
        var scores = convex.LeaveOneOut.Value.Scores;
        var pastFarRows = PastFarRows(problem, steps, convex);
        var guess = pastFarRows is null ? scores.Noisy : ScoredLabels.At(problem, pastFarRows.X).Noisy;
        if (pastFarRows is null && !IsEvident(problem, guess, scores.Clean))
            return null;

        // Flips shrink the convex loss's weights. Their true length is greater, so the L2 that suits them is less.
        var from = pastFarRows ?? convex;
        float[] start = Array.ConvertAll(from.X, weight => (float)(guess.Factor * weight));
        var chosen = steps.Automatic.ChoosesL2 ? from.Hyperparameters with { L2 = from.Hyperparameters.L2 / guess.Factor } : from.Hyperparameters;
        var flipped = Settle(problem, steps, start, guess.FlipRate, chosen);
        return IsEvident(problem, flipped.LeaveOneOut.Value.Scores.Noisy, scores.Clean) && PredictsAsWell(flipped, convex) ? flipped : null;
    }

    public static bool IsEvident(LinearProblem problem, LabelFit noisy, LabelFit clean) => problem.Data.EffectiveRows * (clean.Loss - noisy.Loss) >= MinEvidence;

    /// <summary>A start at which the rows with far feature values no longer hold any weight back, or null if they do no harm.</summary>
    private static FitResult? PastFarRows(LinearProblem problem, FitSteps steps, FitResult convex)
    {
        var held = convex.HeldWeights(problem);
        if (!FarValues.AreMaterial(held))
            return null;
        float[] start = held.Aggregate(convex.X, (x, step) => step.From(x));
        return convex with { Solution = convex.Solution with { X = start }, Hyperparameters = steps.Automatic.First(convex.Family, start) };
    }

    /// <summary>Alternates between the weights, and the rate with the other hyperparameters.</summary>
    private static FitResult Settle(LinearProblem problem, FitSteps steps, float[] start, double rate, Hyperparameters chosen)
    {
        for (int round = 1; ; round++)
        {
            var fit = steps.Reestimate(steps.SolveRoughly(LossFamily.Flipped(rate, problem.Data), start, chosen));
            double next = Hyperparameters.Snap(fit.LeaveOneOut.Value.Scores.Noisy.FlipRate);
            bool settled = Math.Abs(next - rate) <= Math.Max(SettledChange, SettledShare * next) && steps.HasSettled(fit, chosen);
            if (settled || round == FitSteps.MaxRounds || fit.Solution.IsOutOfBudget)
                return fit with { Family = LossFamily.Flipped(next, problem.Data) };
            start = fit.X;
            rate = next;
            chosen = fit.Hyperparameters;
        }
    }

    /// <summary>
    /// A floor under every probability also fits some tables whose labels are right but hard to predict. The saved model has no
    /// such floor, so the flipped loss must earn its place by what that model predicts.
    /// </summary>
    private static bool PredictsAsWell(FitResult flipped, FitResult convex)
    {
        ScoredLabels ours = flipped.LeaveOneOut.Value.Scores, theirs = convex.LeaveOneOut.Value.Scores;
        double rise = ours.Clean.Loss - theirs.Clean.Loss;
        double gain = theirs.Clean.Loss - ours.Noisy.Loss;
        double allowedRise = Math.Min(MaxRisePerGain * gain, (MaxLogLossRise + (MaxLogLossRisePerRate * ours.Noisy.FlipRate)) * theirs.Clean.Loss);
        bool ranksWorse = ours.AreaUnderCurve < theirs.AreaUnderCurve - MaxAucLoss;
        return !ranksWorse && (rise <= allowedRise || ours.Error < (1 - ShareOfErrorsAvoided) * theirs.Error);
    }
}
