using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Decides whether an automatic loss should give up on some rows, because their labels are wrong.</summary>
internal sealed class RobustFit(LinearProblem problem, FitSteps steps)
{
    // Chosen by hand: the mistakes settle within so many further fits.
    private const int MaxRefits = 3;

    private int Classes => problem.Data.ClassesPresent;

    /// <summary>A rough fit under a robust loss, or null if the plain one is to be kept. Collective.</summary>
    /// <param name="plain">The rough fit under the plain likelihood.</param>
    /// <param name="given">The user's starting model. If it is robust, a small budget may not lead back to it from the plain fit.</param>
    public FitResult? Run(FitResult plain, float[]? given) => plain.Family switch
    {
        Classification when plain.Solution.IsOutOfBudget && given is not null => AllowForFlips(plain, given),
        Classification => AllowForFlips(plain, FlippedLabels.Fit(plain.Estimate(), plain.Calibrated(), Classes), MaxRefits),
        Gaussian => SetAside(plain, given),
        _ => null,
    };

    /// <summary>The mistakes in the labels that a fit's left-out scores show, or null if they show none. Collective.</summary>
    public static FlippedLabels? Diagnose(FitResult fit)
    {
        var noisy = FlippedLabels.Fit(fit.Estimate(), fit.Calibrated(), fit.Problem.Data.ClassesPresent);
        return IsBlamed(noisy, fit, fit.Calibrated()) ? noisy : null;
    }

    private static bool IsBlamed(FlippedLabels noisy, FitResult fit, FlippedLabels clean) =>
        Blame.FallsOnLabels(noisy, clean.Losses, fit.Estimate(), NeighboursIn(fit.Problem).LabelsBeside);

    private static Neighbours NeighboursIn(LinearProblem problem) =>
        new(problem.Data, problem.Units, scales: null, row => problem.Sample.Picked?[row] ?? row, problem.Workspace);

    /// <summary>The loss under mistakes is a likelihood, so they are those that make the labels of left-out rows likeliest.</summary>
    private FitResult? AllowForFlips(FitResult plain, FlippedLabels flips, int refits)
    {
        var clean = plain.Calibrated();
        bool isPromising = flips.Family.Mistakes!.Rate > FlippedLabels.FirstRate
            && flips.Losses.LeadOver(clean.Losses) >= RowLosses.Clearly
            && Blame.StandsOut(flips, plain.Estimate())
            && !Blame.FallsOnModel(flips, plain.Estimate(), NeighboursIn(problem).LabelsBeside);
        if (!isPromising)
            return null;

        // A better model shows the mistakes better.
        var fit = FitUnder(flips, plain.X, plain.Used.L2);
        for (int round = 0; round < refits && !fit.Solution.IsOutOfBudget; round++)
        {
            flips = FlippedLabels.Fit(fit.Estimate(), fit.Explained(), Classes);
            if (flips.Losses.LeadOver(fit.Explained().Losses) < RowLosses.Clearly)
                break;
            fit = Refit(flips.Family, fit.X, fit.Used.L2);
        }

        if (IsBlamed(fit.Explained(), fit, clean))
            return fit with { Family = ((Classification)fit.Family).Blaming() };

        // Uneven mistakes need the blame. Even ones claim nothing, and may still predict better.
        if (fit.Family.Mistakes!.AreEven)
            return fit.Explained().Losses.Mean < clean.Losses.Mean ? fit : null;
        var even = FlippedLabels.FitEven(plain.Estimate(), (Classification)plain.Family, Classes, clean.Calibration);
        return AllowForFlips(plain, even, refits: 0);
    }

    /// <summary>
    /// From a point that gives up on some rows already. An L2 that was chosen while they had their say tells nothing of the model there.
    /// </summary>
    private FitResult? AllowForFlips(FitResult plain, float[] start)
    {
        var none = Calibration.None(problem.Layout.Outputs);
        var flips = FlippedLabels.FitEven(problem.RowsAt(start), (Classification)plain.Family, Classes, none);
        var fit = FitUnder(flips, start, steps.At(flips.Family, start).L2);
        return fit.Explained().Losses.LeadOver(plain.Calibrated().Losses) < RowLosses.Clearly ? null : fit;
    }

    /// <summary>Even flips shrink the weights, so L2 falls as they grow back. Uneven ones are learnt, and must be forgotten.</summary>
    private FitResult FitUnder(FlippedLabels flips, float[] x, double l2)
    {
        var (slope, biases) = flips.Calibration;
        return flips.Family.Mistakes!.AreEven
            ? Refit(flips.Family, problem.Layout.Rescaled(x, slope, biases), l2 / slope)
            : Refit(flips.Family, problem.NullModel(), l2 * slope);
    }

    /// <summary>
    /// Left-out scores flatter a bounded loss that has memorised wrong labels, and cannot choose its L2; the evidence does.
    /// </summary>
    private FitResult Refit(Family family, float[] x, double l2)
    {
        var fit = steps.Settle(steps.SolveRoughly(family, x, steps.At(family, x, problem.Options.ChoosesL2 ? l2 : null)));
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
    private FitResult? SetAside(FitResult plain, float[]? given)
    {
        // Outliers blur the gap in a least-squares fit, so one nat of evidence there is worth a robust fit. A wild enough label leaves
        // least squares further from the other rows than a constant is, and can hide itself there.
        var wild = problem.Wild!;
        float[][] starts = [plain.X, problem.NullModel(), .. given is null ? [] : new[] { given }];
        if (!starts.Any(x => wild.Gap(problem.RowsAt(x)) is { Evidence: >= 1 }))
            return null;

        float[] robust = steps.Choose(Gaussian.Huber, starts.MinBy(x => wild.ResidualScale(problem.RowsAt(x)))!).X;
        var rows = problem.RowsAt(robust);
        if (wild.Gap(rows) is not { IsLikely: true, Cutoff: var cutoff })
            return null;

        bool areExplained = WildLabels.AreExplained(plain.Estimate(), row => Math.Abs(rows.Residual(row)) > cutoff);
        double l2 = steps.WithinReach(steps.At(plain.Family, robust).L2, cutoff);
        return areExplained ? null : steps.Choose(Gaussian.Trimmed(cutoff, problem.Coordinates.Label), robust, l2);
    }
}
