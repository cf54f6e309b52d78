using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>The solves that one model's fit is made of: rough ones to choose by, and a final one. Every method is collective.</summary>
/// <param name="problem">The problem.</param>
/// <param name="solver">Solves each subproblem.</param>
/// <param name="strength">λ, or null to choose it.</param>
/// <param name="progress">The part of the run's progress that the fit spans.</param>
/// <param name="validation">If given, it is scored after every epoch, and ends the final solve early.</param>
internal sealed class FitSteps(
    LinearProblem problem, ISubproblemSolver solver, double? strength, ProgressRange progress, LinearValidation? validation)
{
    /// <summary>Chosen by hand: an estimate settles in two to four rounds, and a search walks at most twice this far.</summary>
    public const int MaxRounds = 8;

    // Chosen by hand: rough solves end at this stationarity at the latest, and within this share of the budget.
    private const double RoughTolerance = 5e-4;
    private const double RoughShare = 0.7;

    // Chosen by hand: neighbouring strengths differ by a gradient about as long as L2's own, so a solve must get below this share of it.
    private const double ShareOfPull = 0.2;

    // Chosen by hand: on fewer stored values than this, solving to the tolerance takes milliseconds.
    private const int TinyValues = 10_000;

    private readonly double _firstPass = solver.Passes;
    private int _roughSolves;

    /// <summary>On a path, what offers each solve a better start.</summary>
    public PathPredictor? Predictor { get; init; }

    private double ProgressSoFar => RoughShare * _roughSolves / (_roughSolves + 2);

    /// <summary>Whether any hyperparameter of this loss is estimated from a fit.</summary>
    public bool Chooses(Family family) =>
        problem.Options.ChoosesL2 || problem.Objectives.Restrained.Count > 0
            || (family.HasScale && problem.Options.GivenResidualScale is null) || (problem.Options.HasSparsePenalty && strength is null);

    /// <summary>The hyperparameters that suit a point, with this L2 or else the first.</summary>
    public Hyperparameters At(Family family, float[] x, double? l2 = null, Func<ScoredLabels>? leftOut = null)
    {
        double scale = family.HasScale ? problem.Wild!.ResidualScale(leftOut?.Invoke() ?? problem.RowsAt(x)) : 1;
        scale = problem.Options.GivenResidualScale is null ? Hyperparameters.Snap(scale) : scale;
        l2 ??= problem.Options.L2Regularization ?? Strengths.FirstL2(problem);
        return new Hyperparameters(l2.Value, strength ?? Strengths.OfPenalty(problem, family.Loss((float)scale), x), (float)scale);
    }

    /// <summary>
    /// The L2 for a loss that gives up on residuals beyond some reach. A row then costs only about the reach's square, and under
    /// the convex loss's L2 it could be cheapest to give up on them all.
    /// </summary>
    public double WithinReach(double l2, double reach) => problem.Options.L2Regularization is null ? l2 * Math.Min(1, reach) : l2;

    /// <summary>A rough fit under one loss, with every hyperparameter chosen.</summary>
    public FitResult Choose(Family family, float[] start, double? l2 = null)
    {
        // Wild labels can hide what a column with codes is worth, so the loss that sets them aside decides afresh. The trial of
        // Huber's loss before it may be dropped, and decides nothing.
        var coded = family.HasScale ? [] : problem.Coordinates.Coded;
        coded.ForEach(one => problem.Coordinates.Ignored.Remove(one.Far.Column));
        var fit = SolveRoughly(family, start, At(family, start, l2));
        var restrained = problem.Objectives.Restrained;
        double[] underuse = FarValues.Underuse(problem, restrained, family.Loss(fit.Used.ResidualScale), fit.X);
        FarColumn[] freed = [.. restrained.Where((_, k) => underuse[k] > RowLosses.Clearly)];
        if (restrained.RemoveAll(freed.Contains) > 0)
            fit = SolveRoughly(family, fit.X, fit.Used);

        fit = Settle(coded.Aggregate(fit, KeepOrIgnore));
        return problem.Options.ChoosesL2 && !fit.Solution.IsOutOfBudget ? SearchL2(fit) : fit;
    }

    /// <summary>Solves again until the residual scale and the λ that a solution suggests are those that it was solved under.</summary>
    public FitResult Settle(FitResult fit)
    {
        for (int round = 1; round < MaxRounds && !fit.Solution.IsOutOfBudget; round++)
        {
            var next = At(fit.Family, fit.X, fit.Used.L2, fit.Estimate);
            if (next.IsCloseTo(fit.Used))
                break;
            fit = SolveRoughly(fit.Family, fit.X, next);
        }

        return fit;
    }

    /// <summary>Solves roughly, with the L1 penalty in place of a nonconvex sparse one.</summary>
    public FitResult SolveRoughly(Family family, float[] start, Hyperparameters chosen)
    {
        double before = ProgressSoFar;
        _roughSolves++;
        var objective = problem.Objectives.Create(family, chosen, convex: true);
        double tolerance = RoughTolerance;
        if (_roughSolves > 1 && problem.Options.ChoosesL2)
            tolerance = Math.Min(tolerance, ShareOfPull * chosen.L2 * TensorPrimitives.Norm<float>(start));
        tolerance = Math.Max(tolerance, problem.Options.Tolerance);
        var subproblem = new Subproblem(objective, start, tolerance, PassLimit(RoughShare), progress.Part(before, ProgressSoFar));
        var precision = problem.Options.GivenTolerance is null ? StatisticalPrecision.Rough : null;
        return new FitResult(problem, Solve(subproblem with { Precision = precision }), family, chosen);
    }

    /// <param name="family">The loss.</param>
    /// <param name="start">Where from.</param>
    /// <param name="chosen">The hyperparameters.</param>
    /// <param name="guess">Another start, which is taken if its objective is less.</param>
    public FitResult SolveFinally(Family family, float[] start, Hyperparameters chosen, float[]? guess = null)
    {
        bool isPrecise = problem.Options.GivenTolerance is not null || problem.Data.TotalValues < TinyValues;
        var objective = problem.Objectives.Create(family, chosen, convex: false);
        if (guess is not null && problem.Analysis.Objective(guess, objective) < problem.Analysis.Objective(start, objective))
            start = guess;
        var subproblem = new Subproblem(objective, start, problem.Options.Tolerance, PassLimit(1), progress.Part(ProgressSoFar, 1))
        {
            IsFinal = true,
            Precision = isPrecise ? null : StatisticalPrecision.Final,
        };
        return new FitResult(problem, Solve(subproblem), family, chosen);
    }

    /// <summary>The same from a rough fit, whose left-out scores still hold if the objective is the same.</summary>
    public FitResult Finish(FitResult rough, float[]? guess)
    {
        var fit = SolveFinally(rough.Family, rough.X, rough.Used, guess);
        return problem.Options.HasSparsePenalty ? fit : rough with { Solution = fit.Solution };
    }

    /// <summary>A column with codes gives up on their rows, so it must remove a larger share of the loss than they are.</summary>
    private FitResult KeepOrIgnore(FitResult with, CodedColumn coded)
    {
        if (with.Solution.IsOutOfBudget || solver.Passes >= PassLimit(RoughShare))
            return with;

        RowLosses Losses(FitResult fit) => fit.LeftOut().Losses(fit.Family, fit.Used.ResidualScale);
        var (kept, ignored) = (Losses(with), problem.Coordinates.Ignored);
        ignored.Add(coded.Far.Column);
        float[] start = [.. with.X.Select((weight, at) => at % problem.Layout.Stride == coded.Far.Column ? 0 : weight)];
        var without = SolveRoughly(with.Family, start, with.Used);
        var lost = Losses(without);
        if (kept.LeadOver(lost) < 1 || kept.Mean > (1 - coded.Share) * lost.Mean)
            return without;
        ignored.Remove(coded.Far.Column);
        return with;
    }

    private FitResult SearchL2(FitResult first)
    {
        var (family, scale) = (first.Family, first.Used.ResidualScale);
        ScoredLabels LeftOut(FitResult fit) => problem is { HasAmpleRows: true, Validation: null } ? problem.RowsAt(fit.X) : fit.LeftOut();

        // Rows that are set aside cost the same under any L2, and beside that cost every gain would seem negligible.
        int[] wild = family.Cutoff is { } cutoff && (problem.Validation?.Sample(first.X) ?? problem.RowsAt(first.X)) is var judged
            ? [.. Enumerable.Range(0, judged.Count).Where(row => Math.Abs(judged.Residual(row)) > cutoff)]
            : [];
        RowLosses Losses(ScoredLabels rows) => rows.Losses(family, scale).Without(wild);
        RowLosses Judge(FitResult fit)
        {
            var losses = Losses(LeftOut(fit));
            double loss = losses.Mean * problem.Coordinates.Label.LossUnit;
            problem.Run.Inform(Invariant($"An L2 of {fit.Used.L2:G3} gives a left-out loss of {loss:G6}."));
            return losses;
        }

        FitResult? Try(int step, FitResult from)
        {
            // A simpler model can win back no more than this one has learnt or overfitted, and a freer one no more than it loses.
            double loss = Losses(LeftOut(from)).Mean;
            double Fitted(float[] x) => Losses(problem.RowsAt(x)).Mean;
            bool isPointless = step > 0
                ? problem.Validation is null && Fitted(from.X) > (1 - Search.Negligible) * Math.Min(loss, Fitted(problem.NullModel()))
                : loss < problem.NegligibleObjective / 10;
            if (isPointless || Math.Abs(step) > 2 * MaxRounds)
                return null;

            var fit = SolveRoughly(family, from.X, from.Used with { L2 = from.Used.L2 * Math.Pow(Search.Ratio, Math.Sign(step)) });
            return fit.Solution.IsOutOfBudget ? null : fit;
        }

        return Search.Walk(first, Search.LikelierWay(LeftOut(first), family, scale), Judge, Try);
    }

    private Solution Solve(Subproblem subproblem)
    {
        float[]? guess = Predictor?.Guess(subproblem.Start, subproblem.IsFinal);
        return solver.Solve(subproblem with { Guess = guess, Validation = validation });
    }

    private double PassLimit(double share) => _firstPass + (share * AutomaticSchedule.PassBudget(problem));
}
