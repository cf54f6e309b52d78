using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Which subproblems to solve on the way to one model. A nonconvex objective is approached from the solution of a convex
/// one, which also supplies the residuals that the open hyperparameters are estimated from.
/// </summary>
/// <param name="problem">The problem.</param>
/// <param name="solver">Solves each subproblem.</param>
/// <param name="strength">λ, or null to choose it.</param>
/// <param name="progress">The part of the run's progress that this fit spans.</param>
/// <param name="onPath">Whether this is one model of a path, where validation chooses between models and a constant one is no fault.</param>
internal sealed class LinearFit(LinearProblem problem, ISubproblemSolver solver, double? strength, ProgressRange progress, bool onPath = false)
{
    // Chosen by hand: the estimates settle in two or three rounds, and need only a rough solution.
    private const int MaxRounds = 6;
    private const double RoughTolerance = 5e-4;

    // Chosen by hand: the part of a fit's progress that is shown for its convex rounds.
    private const double ConvexShare = 0.3;

    // Chosen by hand. Larger scores start a bounded loss nearer to counting errors, where giving up on a class is less tempting.
    private static readonly float[] StartMultipliers = [1, 4];

    private readonly LossFamily _family = problem.Options.Family;
    private readonly AutomaticHyperparameters _automatic = new(problem, strength);
    private readonly double _passLimit = solver.Passes + AutomaticSchedule.PassBudget(problem);
    private readonly double _convexPassLimit = solver.Passes + (AutomaticSchedule.PassBudget(problem) / 2.0);

    /// <summary>The last convex solution, which is a better start for a path's next model than a nonconvex one.</summary>
    public float[]? ConvexSolution { get; private set; }

    private bool CanBeTrapped => _family.Convex is not null && problem.Data.Task != LearningTask.Regression;

    private bool NeedsNoConvexStart =>
        _family.Convex is null && !_automatic.DependOnFit && problem.Options.Penalty is Penalty.None or Penalty.Saturating or Penalty.L1;

    /// <summary>Fits from the user's starting model, if there is one and it leads to a good solution, and otherwise from scratch.</summary>
    public FitResult Run(float[]? start)
    {
        float[] nullModel = problem.NullModel();
        if (problem.Data.OnlyClass is not null)
            return new FitResult(new Solution(nullModel, 0, 0, StopReason.SingleClass), _automatic.Estimate(nullModel, _family.Loss));
        if (start is null)
            return From(nullModel);

        var chosen = _automatic.Estimate(start, _family.Loss);
        var solution = SolveFinal(start, chosen);
        bool trapped = CanBeTrapped && TrapCheck.FailedWarmStart(problem, solution.X, start);
        bool settled = !trapped && chosen.IsCloseTo(_automatic.Estimate(solution.X, _family.Loss));
        if (settled || solution.IsOutOfBudget)
            return new FitResult(solution, chosen, NeedsCalibration: CanBeTrapped);
        return From(trapped ? nullModel : solution.X);
    }

    /// <summary>Fits by way of the convex problem, which starts at <paramref name="start"/>.</summary>
    public FitResult From(float[] start)
    {
        if (NeedsNoConvexStart)
        {
            var given = _automatic.Estimate(start, _family.Loss);
            var only = SolveFinal(start, given);
            ConvexSolution = only.X;
            return new FitResult(only, given);
        }

        var convex = SolveConvex(start);
        ConvexSolution = convex.Solution.X;
        if (convex.Solution.Reason == StopReason.TimeLimit)
            return convex;

        bool thresholdChanges = _family.Convex is not null && problem.Options.HasSparsePenalty;
        var chosen = thresholdChanges ? _automatic.Estimate(ConvexSolution, _family.Loss) : convex.Hyperparameters;
        return CanBeTrapped ? SolveBounded(convex, chosen) : new FitResult(SolveFinal(ConvexSolution, chosen), chosen);
    }

    /// <summary>Solves the convex problem roughly, again and again until the numbers that are estimated from it stop changing.</summary>
    private FitResult SolveConvex(float[] start)
    {
        var loss = _family.Convex ?? _family.Loss;
        var chosen = _automatic.Estimate(start, loss);
        for (int round = 1; ; round++)
        {
            var objective = problem.Objectives.Create(loss(chosen.ResidualScale), chosen, convex: true);
            double tolerance = Math.Max(problem.Options.Tolerance, RoughTolerance * chosen.ResidualScale);
            var range = progress.Part(ConvexShare * (round - 1) / round, ConvexShare * round / (round + 1));
            var solution = solver.Solve(new Subproblem(objective, start, tolerance, _convexPassLimit, range));
            var next = _automatic.Estimate(solution.X, loss);
            if (next.IsCloseTo(chosen) || round == MaxRounds || solution.IsOutOfBudget)
                return new FitResult(solution, next);
            start = solution.X;
            chosen = next;
        }
    }

    /// <summary>Minimises a bounded classification loss, and falls back on the convex one if every start ends in the trap.</summary>
    private FitResult SolveBounded(FitResult convex, Hyperparameters chosen)
    {
        var check = new TrapCheck(problem, convex.Solution.X);
        var solution = convex.Solution;
        foreach (float multiplier in StartMultipliers)
        {
            solution = SolveFinal(Array.ConvertAll(convex.Solution.X, weight => multiplier * weight), chosen);
            if (!check.IsTrapped(solution.X))
                return new FitResult(solution, chosen, NeedsCalibration: true);
            if (solution.IsOutOfBudget)
                break;
        }

        if (onPath)
            return new FitResult(solution, chosen, NeedsCalibration: true);
        problem.Run.Warn("The bounded loss classified worse than the convex one that it starts from, so the model is that of the convex loss. Weaker regularisation, or BalanceClasses, may avoid this.");
        return convex with { Solution = SolveFinal(convex.Solution.X, convex.Hyperparameters, _family.Convex) };
    }

    private Solution SolveFinal(float[] start, Hyperparameters chosen, Func<float, LossFunction>? loss = null)
    {
        var objective = problem.Objectives.Create((loss ?? _family.Loss)(chosen.ResidualScale), chosen, convex: false);
        var range = progress.Part(ConvexSolution is null ? 0 : ConvexShare, 1);
        return solver.Solve(new Subproblem(objective, start, problem.Options.Tolerance, _passLimit, range, onPath ? null : problem.Validation));
    }
}
