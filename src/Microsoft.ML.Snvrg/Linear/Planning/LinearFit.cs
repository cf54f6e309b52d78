using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Which subproblems to solve on the way to one model. Rough solutions of a convex loss come first. They settle the hyperparameters
/// that are left open, show whether an automatic loss should become a robust one, and are a safe start for a nonconvex objective.
/// </summary>
/// <param name="problem">The problem.</param>
/// <param name="steps">Makes the solves.</param>
/// <param name="family">The loss.</param>
/// <param name="onPath">Whether this is one model of a path, where a constant one is no fault.</param>
internal sealed class LinearFit(LinearProblem problem, FitSteps steps, LossFamily family, bool onPath = false)
{
    // Chosen by hand. Larger scores start a bounded loss nearer to counting errors, where giving up on a class is less tempting.
    private static readonly float[] StartMultipliers = [1, 4];

    /// <summary>The last convex solution, which is a better start for a path's next model than a nonconvex one.</summary>
    public float[]? ConvexSolution { get; private set; }

    private AutomaticHyperparameters Automatic => steps.Automatic;

    private LossFamily Convex => family.Convex ?? family;

    private bool NeedsNoRoughFit =>
        family is { Convex: null, IsAutomatic: false } && !Automatic.DependOnFit(family) && problem.Options.Penalty is Penalty.None or Penalty.Saturating or Penalty.L1;

    /// <summary>Fits from the user's starting model, if there is one and it leads to a good solution, and otherwise from scratch.</summary>
    public FitResult Run(float[]? start)
    {
        float[] nullModel = problem.NullModel();
        if (problem.Data.OnlyClass is not null)
            return FitResult.At(problem, family, new Solution(nullModel, 0, 0, StopReason.SingleClass), Automatic.First(family, nullModel));
        if (start is null)
            return From(nullModel);

        if (family.IsAutomatic)
            return ChooseLossFrom(start);

        var chosen = SuggestedBy(start);
        var fit = steps.SolveFinally(family, start, Automatic.ForNonconvex(family, start, chosen));
        bool trapped = family.CountsErrors && TrapCheck.FailedWarmStart(problem, fit.X, start);
        if (fit.Solution.IsOutOfBudget || (!trapped && chosen.IsCloseTo(SuggestedBy(fit.X))))
            return fit;
        return From(trapped ? nullModel : fit.X);
    }

    /// <summary>Fits by way of the convex problem, which starts at <paramref name="start"/>.</summary>
    public FitResult From(float[] start, Hyperparameters? first = null)
    {
        if (NeedsNoRoughFit)
        {
            var only = steps.SolveFinally(family, start, Automatic.First(family, start));
            ConvexSolution = only.X;
            return only;
        }

        var rough = FitRoughly(start, first);
        if (rough.Solution.Reason == StopReason.TimeLimit)
            return rough;
        if (family.Convex is null)
            return steps.SolveFinally(rough.Family, rough.X, rough.Hyperparameters);

        var chosen = Automatic.ForNonconvex(family, rough.X, rough.Hyperparameters);
        return family.CountsErrors ? AvoidTrap(rough, chosen) : steps.SolveFinally(family, rough.X, chosen);
    }

    /// <summary>Makes every choice that the options leave open, the loss included if it is automatic.</summary>
    public FitResult FitRoughly(float[] start, Hyperparameters? first = null)
    {
        var fit = steps.FitConvex(Convex, start, first ?? Automatic.First(Convex, start));
        ConvexSolution = fit.X;

        // A loss that counts errors is the limit of the flipped ones. It takes its L2 from them, since wrong labels inflate the convex loss's.
        bool seeksRobustLoss = family.IsAutomatic || (family.CountsErrors && Automatic.ChoosesL2);
        if (seeksRobustLoss && fit.Solution.Reason != StopReason.TimeLimit)
            fit = (problem.Data.Task == LearningTask.Regression ? new OutlierSearch(problem, steps).Run(fit) : FlipRateSearch.Run(problem, steps, fit)) ?? fit;
        return fit;
    }

    /// <summary>An automatic loss from a starting model. If that model is robust, the convex loss leads away from it, and a small budget may not lead back.</summary>
    private FitResult ChooseLossFrom(float[] start)
    {
        if (problem.Data.Task == LearningTask.Regression)
        {
            var trimmed = new OutlierSearch(problem, steps).RunFrom(start);
            return trimmed is null ? From(start, SuggestedBy(start)) : steps.SolveFinally(trimmed.Family, trimmed.X, trimmed.Hyperparameters);
        }

        var fit = From(start, SuggestedBy(start));
        if (!fit.Solution.IsOutOfBudget)
            return fit;

        var before = ScoredLabels.At(problem, start).Noisy;
        if (!FlipRateSearch.IsEvident(problem, before, ScoredLabels.At(problem, fit.X).Noisy))
            return fit;
        return steps.SolveFinally(LossFamily.Flipped(before.FlipRate, problem.Data), start.Times(before.Factor), fit.Hyperparameters);
    }

    /// <summary>The rough fit's hyperparameters, if a model that was not solved for here were its solution.</summary>
    private Hyperparameters SuggestedBy(float[] x)
    {
        var loss = Convex;
        if (family.CountsErrors)
        {
            var scores = ScoredLabels.At(problem, x);
            var best = FlipRateSearch.IsEvident(problem, scores.Noisy, scores.Clean) ? scores.Noisy : scores.Clean;
            loss = best.FlipRate > 0 ? LossFamily.Flipped(best.FlipRate, problem.Data) : Convex;
            x = x.Times(best.Factor);
        }

        return steps.Reestimate(FitResult.At(problem, loss, new Solution(x, 0, 0, StopReason.Converged), Automatic.First(loss, x))).Hyperparameters;
    }

    /// <summary>Minimises a loss that counts errors, and falls back on the rough fit's if every start ends in the trap.</summary>
    private FitResult AvoidTrap(FitResult rough, Hyperparameters chosen)
    {
        var check = new TrapCheck(problem, rough.X);
        var fit = rough;
        foreach (float multiplier in StartMultipliers)
        {
            fit = steps.SolveFinally(family, rough.X.Times(multiplier), chosen);
            if (!check.IsTrapped(fit.X))
                return fit;
            if (fit.Solution.IsOutOfBudget)
                break;
        }

        if (onPath)
            return fit;
        string fallback = rough.Family.Convex is null ? "convex loss" : "loss that Auto chooses";
        problem.Run.Warn($"The {family.Name} loss classified worse than the {fallback}, so the model is that one's. Weaker regularisation, or BalanceClasses, may avoid this.");
        return steps.SolveFinally(rough.Family, rough.X, rough.Hyperparameters);
    }
}
