using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Tells the user how a linear run ended, and warns of whatever makes its model less than it seems. Collective.</summary>
internal static class FitReport
{
    // Derived: half a unit in the last place of single precision.
    private const double RoundingError = 1.0 / (1 << 24);

    // Chosen by hand: rounding is worth a warning from this share of a regression's error, or this much in a classifier's log-odds.
    private const double NoticeableShareOfError = 0.25;
    private const double NoticeableLogOdds = 0.1;

    // Chosen by hand: and only if it comes from an offset of this many scales, which the user can remove.
    private const double LargeOffset = 100;

    // Chosen by hand: a column that the model misses is worth a warning from this share of the squared error.
    private const double NoticeableShareMissed = 0.01;

    public static TrainingReport Of(TrainedModels trained, LinearProblem problem, ISubproblemSolver solver)
    {
        var options = problem.Options;
        var (points, _, fit, calibration) = trained;
        fit = fit with { Solution = CheckFarValues(fit, problem) };
        WarnOfShortfall(fit.Solution, problem);
        int unfinished = points.Count(point => point.Reason == StopReason.PassLimit);
        if (points.Count > 1 && unfinished > 0)
            problem.Run.Warn(
                $"{unfinished} of the path's {points.Count} models ran out of passes before they converged. "
                + "Raise MaximumNumberOfPasses or Tolerance.");
        WarnOfLargeOffsets(fit, problem);

        Span<double> readers = [options.OnCompleted is null ? 0 : 1];
        problem.Workspace.Cluster.Max(readers);
        bool isRead = readers[0] > 0;
        var label = problem.Coordinates.Label;
        var report = new TrainingReport
        {
            StopReason = points[^1].Reason == StopReason.TimeLimit ? StopReason.TimeLimit : fit.Solution.Reason,
            Objective = fit.Solution.Objective * label.LossUnit,
            LeftOutLoss = LeftOutLoss(fit, options.Calibrates ? calibration : fit.MatchLabels(), isRead),
            Stationarity = fit.Solution.Stationarity,
            Passes = solver.Passes,
            Schedule = solver.Schedule,
            Loss = fit.Family.Name,
            L2Regularization = fit.Used.L2,
            PenaltyStrength = options.Penalty == Penalty.None ? null : fit.Used.Strength,
            ResidualScale = fit.Family.HasScale ? fit.Used.ResidualScale * label.Scale : null,
        };
        return SuspectLabels.AddTo(report, fit, isRead);
    }

    /// <summary>In the label's units. A run that had nothing to choose estimates it only if someone reads the report.</summary>
    private static double? LeftOutLoss(FitResult fit, Calibration calibration, bool isRead)
    {
        var problem = fit.Problem;
        bool isWanted = isRead || problem.Options.L2Regularization is null || problem.Family.IsAutomatic;
        if (!isWanted || fit.Solution.Reason is StopReason.SingleClass or StopReason.TimeLimit)
            return null;
        double[] nullScores = fit.Family.NullScores(problem.Data.ClassWeights);
        var (loss, beatsConstant) = Verdict.Judge(calibration.Apply(fit.LeftOut()), fit.Family.Judge, fit.Used.ResidualScale, nullScores);

        // A model that blames some labels was kept for predicting the others well.
        if (!beatsConstant && !fit.Family.BlamesLabels)
            problem.Run.Warn(Verdict.NoBetterThanConstant);
        return loss * problem.Coordinates.Label.LossUnit;
    }

    private static void WarnOfShortfall(Solution solution, LinearProblem problem)
    {
        float tolerance = problem.Options.Tolerance;
        string shortfall = solution.Stationarity > tolerance
            ? Invariant($"with stationarity {solution.Stationarity:G2} against a Tolerance of {tolerance:G2}")
            : "though the gradient is small";
        string remedy = problem.Options.StepSize is null
            ? "Single precision may allow no better"
            : "Try another StepSize, or leave it null";
        if (solution.Reason == StopReason.PassLimit)
            problem.Run.Warn($"Training ran out of passes before it converged, {shortfall}. Raise MaximumNumberOfPasses or Tolerance.");
        if (solution.Reason == StopReason.Stalled)
            problem.Run.Warn($"Training stopped making progress before it converged, {shortfall}. {remedy}.");
    }

    /// <summary>Returns the solution, which is not called converged if far values hold back several columns.</summary>
    private static Solution CheckFarValues(FitResult fit, LinearProblem problem)
    {
        void Warn(int column, string effect) => problem.Run.Warn(
            $"Some values in {Slot(problem, column)} stand far apart from the rest. {effect} "
            + "If they are errors or codes for a missing value, replace them; if they are real, take their logarithm or clip them.");

        var (coordinates, far) = (problem.Coordinates, problem.Coordinates.Far);
        var used = coordinates.Coded.Select(coded => coded.Far.Column).Except(coordinates.Ignored);
        foreach (int column in used.Where(column => LargestWeight(fit.X, problem.Layout, column) > 0))
            Warn(column, "The model fits the other values, and its scores for rows like those are extreme.");
        if (fit.Solution.IsOutOfBudget || fit.Solution.Reason == StopReason.SingleClass)
            return fit.Solution;

        var held = far.Zip(FarValues.Underuse(problem, far, fit.Family.Loss(fit.Used.ResidualScale), fit.X))
            .Where(one => one.Second > RowLosses.Surely).OrderByDescending(one => one.Second).ToList();
        if (held is [var (worst, score), ..] && score * score >= NoticeableShareMissed * problem.Units.Count)
            Warn(worst.Column, "They keep the model from using the other values.");

        // Far values in the same rows might cancel, along a direction that is too flat for single precision to follow.
        return held.Count > 1 && fit.Solution.Reason == StopReason.Converged
            ? fit.Solution with { Reason = StopReason.Stalled }
            : fit.Solution;
    }

    /// <summary>
    /// The saved model adds weight · feature and the bias in single precision, which a large offset in a feature makes coarse.
    /// </summary>
    private static void WarnOfLargeOffsets(FitResult fit, LinearProblem problem)
    {
        var scales = problem.Coordinates.Scales;
        var noticeable = new Lazy<double>(() =>
            problem.Wild is { } wild ? NoticeableShareOfError * wild.ResidualScale(problem.RowsAt(fit.X)) : NoticeableLogOdds);
        for (int column = 0; column < problem.Layout.Columns; column++)
        {
            double size = Math.Abs(scales.Mean[column]);
            double offset = size * problem.Coordinates.InverseScale(column);

            // From 2^24 on single precision cannot tell whole numbers apart, so a column that was dropped there may have held a signal.
            bool roundedAway = scales.Scale[column] == 0 && scales.Plain.Scale[column] > 0 && size * RoundingError >= 1;
            if (roundedAway
                || (offset >= LargeOffset && RoundingError * offset * LargestWeight(fit.X, problem.Layout, column) > noticeable.Value))
            {
                problem.Run.Warn(
                    Invariant($"The values in {Slot(problem, column)} lie near {scales.Mean[column]:G3} and vary little beside that, ")
                    + "so single precision makes the model's scores coarse. "
                    + "Centre that feature: subtract a typical value from it, before it is converted to float.");
                return;
            }
        }
    }

    private static float LargestWeight(float[] x, Layout layout, int column) =>
        Enumerable.Range(0, layout.Outputs).Max(output => Math.Abs(layout.Output(x, output)[column]));

    private static string Slot(LinearProblem problem, int column) =>
        Invariant($"slot {problem.Coordinates.Used.Original[column]} of '{problem.Options.FeatureColumnName}'");
}
