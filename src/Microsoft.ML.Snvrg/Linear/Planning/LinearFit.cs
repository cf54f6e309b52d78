using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Which subproblems to solve on the way to one model. Rough solutions of a convex loss come first. They settle the hyperparameters
/// that are left open, show whether an automatic loss should become a robust one, and are a safe start for a nonconvex objective.
/// </summary>
/// <param name="problem">The problem.</param>
/// <param name="steps">Makes the solves.</param>
/// <param name="family">The loss.</param>
/// <param name="onPath">Whether this is one model of a path, where a constant one is no fault.</param>
internal sealed class LinearFit(LinearProblem problem, FitSteps steps, Family family, bool onPath = false)
{
    /// <summary>The last convex solution, which is a better start for a path's next model than a nonconvex one.</summary>
    public float[]? ConvexSolution { get; private set; }

    /// <summary>Collective.</summary>
    /// <param name="start">Where the convex problem starts, if not from a constant. Unless it is a path's, the last solve may too.</param>
    public FitResult Run(float[]? start)
    {
        float[]? given = onPath ? null : start;
        start ??= problem.NullModel();
        if (problem.Data.OnlyClass is not null)
            return new FitResult(problem, new Solution(problem.NullModel(), 0, 0, StopReason.SingleClass), family, steps.At(family, start));

        bool isConvex = family.Convex is null && problem.Options.Penalty is Penalty.None or Penalty.Saturating or Penalty.L1;
        if (!family.IsAutomatic && !steps.Chooses(family) && (isConvex || given is not null))
        {
            var only = steps.SolveFinally(family, start, steps.At(family, start));
            ConvexSolution = only.X;
            if (!family.CountsErrors || only.Solution.IsOutOfBudget || !IsTrapped(only.X, start))
                return only;
            (start, given) = (problem.NullModel(), null);
        }

        var rough = FitRoughly(start, given);
        if (rough.Solution.Reason == StopReason.TimeLimit)
            return rough;
        if (family.Convex is null)
            return steps.Finish(rough, given);

        double l2 = rough.Used.L2 / (problem.Options.ChoosesL2 && family.CountsErrors ? Classification.Sharpening : 1);
        var chosen = steps.At(family, rough.X, l2, rough.Estimate);
        var fit = steps.SolveFinally(family, rough.X, chosen with { L2 = steps.WithinReach(l2, chosen.ResidualScale) }, given);
        return family.CountsErrors && !onPath && IsTrapped(fit.X, rough.X) ? FallBack(rough) : fit;
    }

    /// <summary>Makes every choice that the options leave open, the loss included if it is automatic. Collective.</summary>
    public FitResult FitRoughly(float[] start, float[]? given = null)
    {
        var fit = steps.Choose(family.Convex ?? family, start);
        ConvexSolution = fit.X;

        // A loss that counts errors is the limit of the flipped ones. It takes its L2 from them, since wrong labels inflate the convex
        // loss's.
        bool seeksRobustLoss = family.IsAutomatic || (family.CountsErrors && problem.Options.ChoosesL2);
        return seeksRobustLoss && fit.Solution.Reason != StopReason.TimeLimit ? new RobustFit(problem, steps).Run(fit, given) ?? fit : fit;
    }

    private FitResult FallBack(FitResult rough)
    {
        string fallback = rough.Family.Convex is null ? "convex loss" : "loss that Auto chooses";
        problem.Run.Warn(
            $"The {family.Name} loss classified worse than the {fallback}, so the model is that one's. "
            + "Weaker regularisation, or BalanceClasses, may avoid this.");
        return steps.Finish(rough, guess: null);
    }

    /// <summary>Whether a bounded loss has given up on a class, because that costs so little: it has clearly lost most of one.</summary>
    private bool IsTrapped(float[] x, float[] reference)
    {
        double[] right = problem.Analysis.SharesRight(x), before = problem.Analysis.SharesRight(reference);
        bool IsLost(double now, double once) => 2 * now < once && Math.Sqrt((once - now) * problem.Units.Count) >= RowLosses.Clearly;
        return right.Count(share => share > 0) < 2 || right.Zip(before, IsLost).Contains(true);
    }
}
