using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Tells the user how a linear run ended.</summary>
internal static class FitReport
{
    /// <summary>Warns of every model that is not stationary, and reports on the best.</summary>
    public static TrainingReport Of(List<ScoredFit> points, int best, LinearProblem problem, ISubproblemSolver solver)
    {
        var options = problem.Options;
        var solution = points[best].Fit.Solution;
        var chosen = points[best].Fit.Hyperparameters;
        WarnOfShortfall(solution, problem);
        int unfinished = points.Count(point => point.Fit.Solution.Reason == StopReason.PassLimit);
        if (points.Count > 1 && unfinished > 0)
            problem.Run.Warn($"{unfinished} of the path's {points.Count} models ran out of passes before they converged. Raise MaximumNumberOfPasses or Tolerance.");

        var label = problem.Coordinates.Label;
        return new TrainingReport
        {
            StopReason = points[^1].Fit.Solution.Reason == StopReason.TimeLimit ? StopReason.TimeLimit : solution.Reason,
            Objective = solution.Objective * label.LossUnit,
            Stationarity = solution.Stationarity,
            Passes = solver.Passes,
            Schedule = solver.Schedule,
            L2Regularization = chosen.L2,
            PenaltyStrength = options.Penalty == Penalty.None ? null : chosen.Strength,
            ResidualScale = options.Family.HasScale ? chosen.ResidualScale * label.Scale : null,
        };
    }

    private static void WarnOfShortfall(Solution solution, LinearProblem problem)
    {
        string shortfall = Invariant($"with stationarity {solution.Stationarity:G2} against a Tolerance of {problem.Options.Tolerance:G2}");
        string remedy = problem.Options.StepSize is null ? "Single precision may allow no better" : "Try another StepSize, or leave it null";
        if (solution.Reason == StopReason.PassLimit)
            problem.Run.Warn($"Training ran out of passes before it converged, {shortfall}. Raise MaximumNumberOfPasses or Tolerance.");
        if (solution.Reason == StopReason.Stalled)
            problem.Run.Warn($"Training stopped making progress before it converged, {shortfall}. {remedy}.");
    }
}
