using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>The solves that one model's fit is made of: rough ones to choose by, and a final one.</summary>
/// <param name="problem">The problem.</param>
/// <param name="solver">Solves each subproblem.</param>
/// <param name="strength">λ, or null to choose it.</param>
/// <param name="progress">The part of the run's progress that the fit spans.</param>
/// <param name="validation">If given, it is scored after every epoch, and ends the final solve early.</param>
internal sealed class FitSteps(LinearProblem problem, ISubproblemSolver solver, double? strength, ProgressRange progress, LinearValidation? validation)
{
    // Chosen by hand: the estimates settle in two to four rounds, and need only a rough solution.
    private const int MaxRounds = 8;
    private const double RoughTolerance = 5e-4;

    // Chosen by hand: a stronger L2 that adds less than this share to the objective cannot move the solution enough to matter.
    private const double NegligibleL2Share = 0.005;

    // Chosen by hand: the part of a fit's progress that is shown for its rough solves.
    private const double RoughShare = 0.6;

    // Chosen by hand: L2 is divided by this while the left-out scores are too timid by that factor, and each step lowers their loss by that share.
    private const double RelaxationStep = 4;
    private const double TimidFactor = 1.25;
    private const double MinRelaxationGain = 0.02;

    // Tuned on SMS, reuters and news20. A text's left-out scores are too pessimistic, so they count as overconfident only if they would
    // fit the labels best when multiplied by less than this.
    private const double OverconfidentFactor = 0.75;

    // Chosen by hand: rough solves of a convex loss end within this share of the budget, and those of a nonconvex one within that.
    private const double ConvexBudgetShare = 0.4;
    private const double NonconvexBudgetShare = 0.7;

    // Chosen by hand: on fewer rows and stored values than these, solving to the tolerance takes milliseconds, and the statistical error is poorly known.
    private const int TinyRows = 1000;
    private const int TinyValues = 100_000;

    private readonly double _firstPass = solver.Passes;
    private int _roughSolves;

    public AutomaticHyperparameters Automatic { get; } = new(problem, strength);

    /// <summary>On a path, what offers each solve a better start.</summary>
    public PathPredictor? Predictor { get; init; }

    private bool StopsStatistically =>
        problem.Options.GivenTolerance is null && (problem.Data.TotalRows >= TinyRows || problem.Data.TotalRows * problem.Data.ValuesPerRow >= TinyValues);

    private double ProgressSoFar => RoughShare * _roughSolves / (_roughSolves + 2);

    public FitResult SolveFinally(LossFamily family, float[] start, Hyperparameters chosen)
    {
        var objective = problem.Objectives.Create(family, chosen, convex: false);
        var subproblem = new Subproblem(objective, FarValues.StepPast(problem, objective, start), problem.Options.Tolerance, PassLimit(1), progress.Part(ProgressSoFar, 1)) { IsFinal = true };
        return FitResult.At(problem, family, Solve(subproblem, StatisticalPrecision.Final), chosen);
    }

    /// <summary>The same solution, with the hyperparameters that it suggests.</summary>
    public FitResult Reestimate(FitResult fit) => fit with { Hyperparameters = Automatic.Next(fit.Family, fit.X, fit.Hyperparameters, fit.LeaveOneOut) };

    /// <summary>Solves roughly, again and again until the hyperparameters that are estimated from the solution stop changing.</summary>
    /// <param name="family">The first loss.</param>
    /// <param name="start">Where from.</param>
    /// <param name="chosen">The first hyperparameters.</param>
    /// <param name="refine">For a loss that is estimated too: the one that a fit suggests, and whether that has settled.</param>
    public FitResult Settle(LossFamily family, float[] start, Hyperparameters chosen, Func<FitResult, (LossFamily Next, bool HasSettled)>? refine = null)
    {
        for (int round = 1; ; round++)
        {
            var fit = Reestimate(SolveRoughly(family, start, chosen));
            (family, bool lossHasSettled) = refine?.Invoke(fit) ?? (family, true);
            if ((lossHasSettled && HasSettled(fit, chosen)) || round == MaxRounds || fit.Solution.IsOutOfBudget)
                return fit with { Family = family };
            start = fit.X;
            chosen = fit.Hyperparameters;
        }
    }

    /// <summary>A rough fit of a convex loss, with the hyperparameters that suit it. A text takes its L2 from the evidence only if the first one overfits.</summary>
    public FitResult FitConvex(LossFamily family, float[] start, Hyperparameters first)
    {
        if (!(Automatic.ChoosesL2 && Automatic.ClassifiesText))
            return RelaxL2(Settle(family, start, first));

        var fit = SolveRoughly(family, start, first);
        bool overfits = !fit.Solution.IsOutOfBudget && fit.LeaveOneOut.Value.Scores.Clean.Factor < OverconfidentFactor;
        return RelaxL2(overfits ? Settle(family, fit.X, Reestimate(fit).Hyperparameters) : fit);
    }

    /// <summary>
    /// Weakens a convex classifier's chosen L2 for as long as that clearly helps rows that are left out. The evidence asks for too
    /// much where the classes can nearly be separated, since it judges an average of models and not the one that is returned.
    /// It does not suit a nonconvex loss, whose left-out scores flatter a model that has memorised wrong labels.
    /// </summary>
    private FitResult RelaxL2(FitResult fit)
    {
        if (!Automatic.ChoosesL2 || problem.Data.Task == LearningTask.Regression)
            return fit;

        static double LeftOutLoss(FitResult of, double factor) => of.LeaveOneOut.Value.Scores.At(factor, flipRate: 0).Loss;
        for (int step = 0; step < MaxRounds && !fit.Solution.IsOutOfBudget && !fit.LeaveOneOut.Value.IsNegligible; step++)
        {
            double loss = LeftOutLoss(fit, 1);
            if (LeftOutLoss(fit, TimidFactor) >= loss)
                break;
            var weaker = SolveRoughly(fit.Family, fit.X, fit.Hyperparameters with { L2 = fit.Hyperparameters.L2 / RelaxationStep });
            if (!(LeftOutLoss(weaker, 1) < (1 - MinRelaxationGain) * loss))
                break;
            fit = weaker;
        }

        return fit;
    }

    /// <summary>Solves roughly, with the L1 penalty in place of a nonconvex sparse one.</summary>
    private FitResult SolveRoughly(LossFamily family, float[] start, Hyperparameters chosen)
    {
        double before = ProgressSoFar;
        _roughSolves++;
        var objective = problem.Objectives.Create(family, chosen, convex: true);
        double tolerance = Math.Max(problem.Options.Tolerance, RoughTolerance * Math.Min(1, chosen.ResidualScale));
        var subproblem = new Subproblem(objective, FarValues.StepPast(problem, objective, start), tolerance, PassLimit(family.Convex is null ? ConvexBudgetShare : NonconvexBudgetShare), progress.Part(before, ProgressSoFar));
        return FitResult.At(problem, family, Solve(subproblem, StatisticalPrecision.Rough), chosen);
    }

    /// <summary>Whether the hyperparameters that a fit suggests would give nearly the same solution as those it <paramref name="used"/>.</summary>
    private bool HasSettled(FitResult fit, Hyperparameters used)
    {
        var next = fit.Hyperparameters;
        bool l2IsNegligible = next.L2 >= used.L2 && next.L2 / 2 * Automatic.SquaredLength(fit.X) < NegligibleL2Share * fit.Solution.Objective;
        return next.IsCloseTo(l2IsNegligible ? used with { L2 = next.L2 } : used);
    }

    private Solution Solve(Subproblem subproblem, StatisticalPrecision precision) => solver.Solve(subproblem with
    {
        Guess = Predictor?.Guess(subproblem.Start, subproblem.IsFinal),
        Validation = validation,
        Precision = StopsStatistically ? precision : null,
    });

    private double PassLimit(double share) => _firstPass + (share * AutomaticSchedule.PassBudget(problem));
}
