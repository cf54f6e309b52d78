using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Decides whether an automatic loss should give up on some rows: for wrong labels, or for codes among the features.</summary>
internal sealed class RobustFit(LinearProblem problem, FitSteps steps)
{
    /// <summary>A rough fit under a robust loss, or null if the plain one is to be kept. Collective.</summary>
    /// <param name="plain">The rough fit under the plain likelihood.</param>
    /// <param name="given">The user's starting model. If it is robust, a small budget may not lead back to it from the plain fit.</param>
    public FitResult? Run(FitResult plain, float[]? given)
    {
        var held = plain.HeldWeights();
        float[]? freed = FarValues.AreCodes(problem, held) ? FarValues.Release(held, plain.X) : null;
        var robust = plain.Family switch
        {
            Classification family => AllowForFlips(family, plain, freed ?? (plain.Solution.IsOutOfBudget ? given : null)),
            Gaussian => SetAside(plain, freed, given),
            _ => null,
        };
        if (robust is null || freed is null)
            return robust;
        problem.Run.Warn(FitReport.FarRowsIgnored(problem, held));
        return robust with { IgnoresFarRows = true };
    }

    /// <summary>The flipped loss is a likelihood, so its rate is the one that makes the labels of left-out rows likeliest.</summary>
    private FitResult? AllowForFlips(Classification family, FitResult plain, float[]? start)
    {
        var (clean, none) = (plain.Calibrated(), Calibration.None(problem.Layout.Outputs));
        var (scores, guess) = start is null ? (plain.Estimate(), clean.Calibration) : (problem.RowsAt(start), none);
        var flips = FlippedLabels.Fit(scores, family, problem.Data.ClassesPresent, guess);
        if (start is null && flips.Losses.LeadOver(clean.Losses) < RowLosses.Clearly)
            return null;

        // An L2 that was chosen while far values silenced their column says nothing of the model that is free of them.
        var fit = Refit(flips, start ?? plain.X, start is null ? plain.Used.L2 : steps.At(flips.Family, start).L2);
        var noisy = FlippedLabels.At(fit.Estimate(), flips.Family, none).Losses;
        if (start is not null)
            return noisy.LeadOver(clean.Losses) < RowLosses.Clearly ? null : fit;

        // A floor under every probability also suits some labels that are right but hard to predict, and the saved model has no such
        // floor. So what it loses without one counts as much as what it gains with one.
        return noisy.Mean + fit.Calibrated().Losses.Mean < 2 * clean.Losses.Mean ? fit : null;
    }

    /// <summary>
    /// Flips shrink the convex loss's weights, so their L2 falls as they grow back. Left-out scores flatter a bounded loss that has
    /// memorised wrong labels, and cannot choose it; the evidence does.
    /// </summary>
    private FitResult Refit(FlippedLabels flips, float[] x, double l2)
    {
        var (family, (slope, biases)) = (flips.Family, flips.Calibration);
        x = problem.Layout.Rescaled(x, slope, biases);
        var fit = steps.Settle(steps.SolveRoughly(family, x, steps.At(family, x, problem.Options.ChoosesL2 ? l2 / slope : l2)));
        for (int round = 0; round < 2 && problem.Options.ChoosesL2; round++)
        {
            double next = Hyperparameters.Snap(fit.L2ByEvidence());
            if (!(next > 0 && Math.Abs(Math.Log(next / fit.Used.L2, Search.Ratio)) is > 1 / 3.0 and < double.PositiveInfinity))
                break;
            fit = steps.SolveRoughly(family, fit.X, fit.Used with { L2 = next });
        }

        return fit;
    }

    /// <summary>Sets rows aside if their residuals stand apart from all the others, and the features do not foresee that.</summary>
    private FitResult? SetAside(FitResult plain, float[]? freed, float[]? given)
    {
        // Outliers blur the gap in a least-squares fit, so one nat of evidence there is worth a robust fit. A wild enough label leaves
        // least squares further from the other rows than a constant is, and can hide itself there.
        var wild = problem.Wild!;
        float[][] starts = [plain.X, problem.NullModel(), .. given is null ? [] : new[] { given }];
        if (freed is null && !starts.Any(x => wild.Gap(problem.RowsAt(x)) is { Evidence: >= 1 }))
            return null;

        float[] robust = freed ?? steps.Choose(Gaussian.Huber, starts.MinBy(x => wild.ResidualScale(problem.RowsAt(x)))!).X;
        var rows = problem.RowsAt(robust);
        if (wild.Gap(rows) is not { IsClear: true, Cutoff: var cutoff })
            return null;

        bool areExplained = freed is null && WildLabels.AreExplained(plain.Estimate(), row => Math.Abs(rows.Residual(row)) > cutoff);
        return areExplained ? null : steps.Choose(Gaussian.Trimmed(cutoff, problem.Coordinates.Label), robust);
    }
}
