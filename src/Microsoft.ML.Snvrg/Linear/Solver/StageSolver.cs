using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// SNVRG's outer loop for a linear model. The full gradient that opens an epoch also gives the objective and the
/// stationarity, so checking the epoch before it, and undoing it if it made things worse, costs nothing.
/// </summary>
internal sealed class StageSolver<TVector>(ILinearEngine<TVector> engine, LinearProblem problem, SnvrgLinearOptions options, TrainingRun run, Journal journal)
    : IStageSolver
    where TVector : class
{
    private const int MostFailures = 16;
    private const int DefaultPatience = 3;

    private readonly EpochRunner<TVector> _runner = new(engine, problem, run, journal);
    private readonly PreconditionerBuilder _preconditioners = new(problem.Sample, problem.Layout, problem.Data.TotalRows, problem.ValuesPerRow, run.Workspace);
    private int _stage = -1;
    private bool _timeIsUp;

    public Schedule? Schedule { get; private set; }

    private long Rows => problem.Data.TotalRows;

    public Solution Solve(Stage stage)
    {
        if (++_stage < journal.Finished.Count)
            return journal.Finished[_stage].Solution;

        var solution = Descend(stage);
        if (_timeIsUp)
            return solution;
        journal.Finished.Add((solution, journal.Evaluations));
        journal.Current = null;
        return solution;
    }

    public void Dispose()
    {
        _runner.Dispose();
        engine.Dispose();
    }

    private Solution Descend(Stage stage)
    {
        var objective = stage.Objective;
        bool resumed = journal.Current is not null && !_timeIsUp;
        var state = resumed ? journal.Current! : new StageState(stage.Start);
        var point = _runner.Begin(objective, state.X, counted: !resumed);
        if (!resumed)
        {
            if (!double.IsFinite(point.Objective))
                throw new InvalidOperationException("The objective is not finite at the starting point. Check the starting model, the labels and the strengths for extreme values.");
            (state.ObjectiveAtAnchor, state.FirstStationarity) = (point.Objective, point.Stationarity);
            Report(stage, state, point, step: 0, undone: false);
        }

        Preconditioner? preconditioner = null;
        while (true)
        {
            if (StopNow(stage, state, point) is { } reason)
                return Result(state, point, reason);

            if (preconditioner is null)
                engine.Precondition((preconditioner = _preconditioners.Build(state.Anchor, objective.Loss, objective.Regularizer)).Outputs);
            var schedule = options.Schedule ?? Pace.ChooseSchedule(preconditioner, problem.Layout, Rows, problem.ValuesPerRow);
            if (journal.Epochs > 0 && journal.Evaluations + _runner.Cost(schedule) > stage.PassLimit * Rows)
                return Result(state, point, StopReason.PassLimit);

            double step = options.StepSize ?? (state.Caution * Pace.ChooseStep(preconditioner, schedule, Rows));
            float[] landing = [];
            var next = _runner.Advance(Schedule = schedule, step, preconditioner.Leverage, x =>
            {
                objective.CentreClasses(x, problem.Layout);
                landing = [.. x];
                objective.Extrapolate(x, state.Landing, state.Momentum);
            });
            bool kept = Judge(state, point, next);
            if (kept)
            {
                _runner.Keep();
                (point, state.X) = (next, next.X);
            }

            state.Landing = kept ? landing : point.X;
            if (PreconditionerIsStale(state, point, kept))
                (preconditioner, state.Anchor, state.ObjectiveAtAnchor, state.EpochsSinceAnchor) = (null, point.X, point.Objective, 0);
            Report(stage, state, point, step, undone: !kept);
        }
    }

    private StopReason? StopNow(Stage stage, StageState state, Point point)
    {
        if (point.Stationarity <= stage.Tolerance)
            return StopReason.Converged;
        if (state.EpochsSinceValidated >= (options.EarlyStoppingPatience ?? DefaultPatience))
            return StopReason.EarlyStopping;
        if (state.Failures >= MostFailures)
            return StopReason.Stalled;
        if (_timeIsUp)
            return StopReason.TimeLimit;

        (_timeIsUp, bool checkpointIsDue) = run.CheckClock();
        journal.Current = state;
        if (checkpointIsDue)
            run.Checkpoint(writer => journal.Write(writer, problem.Layout.Length));
        return _timeIsUp ? StopReason.TimeLimit : null;
    }

    /// <summary>Decides whether to keep an epoch, and adjusts the step.</summary>
    private bool Judge(StageState state, Point before, Point after)
    {
        // Near the optimum the objective changes by less than its rounding error, and the gradient must decide.
        double rounding = 5e-8 * before.Objective * (1 + (10 / Math.Sqrt(Rows))), gain = before.Objective - after.Objective;
        bool clearGain = gain > rounding && double.IsFinite(after.Stationarity);
        bool kept = clearGain || (gain >= -rounding && after.Stationarity < 1.5 * before.Stationarity);
        bool progress = clearGain || (kept && after.Stationarity < 0.999 * state.StationarityAtProgress);
        (state.Failures, state.StationarityAtProgress) = progress ? (0, after.Stationarity) : (state.Failures + 1, state.StationarityAtProgress);
        state.Learn(kept, gain);
        if (state.Failures >= MostFailures && options.StepSize is { } step && !(gain > -0.01 * before.Objective))
        {
            throw new InvalidOperationException(Invariant(
                $"Training diverges with the fixed StepSize of {step}: {MostFailures} epochs in a row made the objective worse. Lower StepSize, or leave it null for the trainer to choose."));
        }

        return kept;
    }

    /// <summary>
    /// The curvature moves with the objective, so the preconditioner is rebuilt after much progress. After less, it is rebuilt
    /// if an epoch failed or it is getting old, and after next to none only when it is very old.
    /// </summary>
    private static bool PreconditionerIsStale(StageState state, Point point, bool kept)
    {
        state.EpochsSinceAnchor += kept ? 1 : 0;
        double progress = 1 - (point.Objective / state.ObjectiveAtAnchor);
        return progress > 0.04 || (progress > 1e-3 && (!kept || state.EpochsSinceAnchor >= 4)) || state.EpochsSinceAnchor >= 16;
    }

    private static Solution Result(StageState state, Point point, StopReason reason)
    {
        // A model chosen by validation is not the stationary one, and must not be called converged.
        if (state.Validated is var (best, _) && state.EpochsSinceValidated > 0)
            return best with { Reason = reason is StopReason.Converged or StopReason.Stalled ? StopReason.EarlyStopping : reason };
        return new Solution(point.X, point.Objective, point.Stationarity, reason);
    }

    private void Report(Stage stage, StageState state, Point point, double step, bool undone)
    {
        double squaredScale = problem.Coordinates.Label.Scale * problem.Coordinates.Label.Scale;
        var validated = stage.Validation is null ? default((double Loss, double? Error)?) : run.OffTheClock(() => stage.Validation.Score(point.X, stage.Objective.Loss));
        if (validated is var (loss, _) && !undone)
        {
            state.EpochsSinceValidated++;
            if (state.Validated is null || loss <= state.Validated.Value.Loss)
                (state.Validated, state.EpochsSinceValidated) = ((new Solution(point.X, point.Objective, point.Stationarity, StopReason.EarlyStopping), loss), 0);
        }

        // Convergence is roughly linear, so progress is measured in digits of stationarity.
        double passes = (double)journal.Evaluations / Rows;
        double digits = Math.Log(state.FirstStationarity / point.Stationarity) / Math.Log(state.FirstStationarity / Math.Max(stage.Tolerance, 1e-9));
        double done = point.Stationarity <= stage.Tolerance ? 1 : Math.Clamp(double.MaxNumber(digits, 0), 0, 1);
        run.Report(new EpochReport
        {
            Stage = _stage,
            Passes = passes,
            Objective = point.Objective * squaredScale,
            Stationarity = point.Stationarity,
            ValidationLoss = validated?.Loss * squaredScale,
            ValidationError = validated?.Error,
            StepSize = step,
            Undone = undone,
            Completion = double.Lerp(stage.Completion.From, stage.Completion.To, done),
        });
    }
}
