using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// SNVRG's outer loop for a linear model. The full gradient that opens an epoch also gives the objective and the
/// stationarity, so checking the epoch before it, and undoing it if it made things worse, costs nothing.
/// </summary>
/// <param name="runners">Run the epochs. They are disposed with this.</param>
/// <param name="problem">The problem.</param>
/// <param name="checkpoint">What the run remembers.</param>
internal sealed class SubproblemSolver(EpochRunners runners, LinearProblem problem, LinearCheckpoint checkpoint) : ISubproblemSolver
{
    // Chosen by hand.
    private const int DefaultPatience = 3;

    private readonly EpochTrial _trial = new(runners, problem);
    private int _asked;
    private bool _timeIsUp;

    // How the last subproblem ended. The next one often starts there, with only the regularizer changed.
    private (LossFunction Loss, SubproblemState State, EvaluatedPoint Point)? _last;

    public Schedule? Schedule { get; private set; }

    public double Passes => (double)checkpoint.EvaluationsUpToLastAsked / Rows;

    private long Rows => problem.Data.TotalRows;

    private SnvrgLinearOptions Options => problem.Options;

    public Solution Solve(Subproblem subproblem)
    {
        _asked++;
        if (checkpoint.Replay(subproblem.Description) is { } saved)
            return saved;

        var solution = Descend(subproblem);
        if (!_timeIsUp)
            checkpoint.Finish(subproblem.Description, solution);
        return solution;
    }

    public void SaveCheckpoint() => problem.Run.Checkpoint(writer => checkpoint.Write(writer, problem.Layout.Length));

    public void Dispose() => runners.Dispose();

    private Solution Descend(Subproblem subproblem)
    {
        var objective = subproblem.Objective;
        var (state, point, isNew) = Begin(subproblem);
        for (; ; isNew = false)
        {
            var reason = RunEpochs(subproblem, state, ref point, isNew);
            if (state.WorkingSet is not null)
            {
                point = runners.Evaluate(point.X, objective, columns: null);
                checkpoint.Evaluations += Rows;
                if (reason is StopReason.Converged or StopReason.Stalled
                    && runners.WorkingSets!.LeavesOut(state.WorkingSet, objective, point))
                {
                    point = runners.Narrow(objective, state, point);
                    continue;
                }
            }

            _last = (objective.Loss, state, point);
            return Result(state, point, reason) with { PreconditionerPoint = state.PreconditionerPoint };
        }
    }

    /// <summary>Reports each point that is new, once it is known whether the subproblem ends there.</summary>
    private StopReason RunEpochs(Subproblem subproblem, SubproblemState state, ref EvaluatedPoint point, bool isNew)
    {
        var objective = subproblem.Objective;
        (double Step, bool Undone) last = default;
        for (; ; isNew = true)
        {
            bool converged = HasConverged(subproblem, state, point, out var plan);
            if (converged && subproblem is { IsFinal: true, Precision: not null } && problem.Family.HasDispersion)
                point = CentreResiduals(subproblem, state, point);
            if (isNew)
                Report(subproblem, state, point, last.Step, last.Undone, converged);
            if ((converged ? StopReason.Converged : OtherReasonToStop(subproblem, state)) is { } reason)
                return reason;

            plan ??= runners.Plan(objective, state);
            if (checkpoint.Epochs > 0 && checkpoint.Evaluations + plan.Cost > subproblem.PassLimit * Rows)
                return StopReason.PassLimit;

            var before = point;
            Schedule = plan.Schedule;
            point = _trial.Run(objective, state, before, plan);
            last = (plan.Step, point == before);
        }
    }

    /// <summary>The last test needs the next epoch's plan, which is then handed out.</summary>
    private bool HasConverged(Subproblem subproblem, SubproblemState state, EvaluatedPoint point, out EpochPlan? plan)
    {
        plan = null;
        if (EpochRules.HasConverged(state, point, subproblem.Tolerance, problem.NegligibleObjective))
            return true;
        if (subproblem.Precision is not { } precision || _timeIsUp)
            return false;
        if (precision.IsReached(problem, subproblem.Objective, state, point))
            return true;

        plan = runners.Plan(subproblem.Objective, state);
        return precision.IsReached(problem, subproblem.Objective, plan, point);
    }

    /// <summary>
    /// A regression that stops within its statistical error can miss the labels' mean by a percent. One Newton step on the bias mends that.
    /// </summary>
    private EvaluatedPoint CentreResiduals(Subproblem subproblem, SubproblemState state, EvaluatedPoint point)
    {
        float slope = point.Gradient[problem.Layout.Bias];
        if (Math.Abs(slope) <= subproblem.Tolerance)
            return point;

        var loss = subproblem.Objective.Loss;
        float[] x = [.. point.X];
        x[problem.Layout.Bias] -= (float)(slope / (loss.IsSquared ? 1 : problem.Analysis.MeanCurvature(point.X, loss)));
        var centred = runners.Evaluate(x, subproblem.Objective, state.WorkingSet);
        checkpoint.Evaluations += Rows;
        return Math.Abs(centred.Gradient[problem.Layout.Bias]) < Math.Abs(slope) ? centred : point;
    }

    private (SubproblemState State, EvaluatedPoint Point, bool IsNew) Begin(Subproblem subproblem)
    {
        var objective = subproblem.Objective;
        if (!_timeIsUp && checkpoint.StateOf(subproblem.Description) is { } saved)
        {
            saved.WorkingSet = runners.WorkingSets?.Accept(saved.WorkingSet);
            return (saved, runners.Evaluate(saved.X, objective, saved.WorkingSet), false);
        }

        float[] start = (_timeIsUp ? null : checkpoint.TakeUnusedSolution()) ?? subproblem.Start;
        var last = _last is { } ended && ended.Point.X == start && ended.Loss.Equals(objective.Loss) ? _last : null;
        var point = last is null
            ? runners.Evaluate(start, objective, columns: null)
            : runners.Measure(start, last.Value.Point.Loss, objective);
        checkpoint.Evaluations += last is null ? Rows : 0;
        if (!double.IsFinite(point.Objective))
            throw new InvalidOperationException(
                "The objective is not finite at the starting point. "
                + "Check the starting model, the labels and the strengths for extreme values.");

        // The last preconditioner also serves a start nearby.
        var near = _last is { } before && before.Loss.Equals(objective.Loss)
            && Math.Abs(1 - (point.Loss.Value / before.State.LossAtPreconditioner)) <= runners.Whole.StaleAfter ? _last : last;
        var state = new SubproblemState(start)
        {
            FirstStationarity = point.Stationarity,
            PreconditionerPoint = near?.State.PreconditionerPoint ?? start,
            LossAtPreconditioner = near?.State.LossAtPreconditioner ?? point.Loss.Value,
            WorkingSet = _last?.State.WorkingSet,
        };
        var narrowed = runners.Narrow(objective, state, point, start == subproblem.Start ? subproblem.Guess : null);
        state.X = state.BeforeMomentum = narrowed.X;
        return (state, narrowed, true);
    }

    /// <summary>Also saves a checkpoint, if the run goes on and one is due.</summary>
    private StopReason? OtherReasonToStop(Subproblem subproblem, SubproblemState state)
    {
        if (state.Validated.HasRunOutOf(Options.EarlyStoppingPatience ?? DefaultPatience))
            return StopReason.EarlyStopping;
        if (state.Failures >= EpochTrial.MaxFailures)
            return StopReason.Stalled;
        if (_timeIsUp)
            return StopReason.TimeLimit;

        var clock = problem.Run.CheckClock();
        _timeIsUp = clock.TimeIsUp;
        checkpoint.Current = (subproblem.Description, state);
        if (clock.CheckpointIsDue)
            SaveCheckpoint();
        return _timeIsUp ? StopReason.TimeLimit : null;
    }

    private static Solution Result(SubproblemState state, EvaluatedPoint point, StopReason reason)
    {
        // A model chosen by validation is not the stationary one, and must not be called converged.
        if (state.Validated is { Model: { } best, ReportsSince: > 0 })
            return best with { Reason = reason is StopReason.Converged or StopReason.Stalled ? StopReason.EarlyStopping : reason };
        return point.ToSolution(reason);
    }

    private void Report(Subproblem subproblem, SubproblemState state, EvaluatedPoint point, double step, bool undone, bool converged)
    {
        (double Loss, double? Error)? validated = null;
        if (subproblem.Validation is { } validation)
        {
            validated = problem.Run.OffTheClock(() => validation.Score(point.X, subproblem.Objective.Loss));
            if (!undone && subproblem.IsFinal)
                state.Validated.Offer(validated.Value.Loss, () => point.ToSolution(StopReason.EarlyStopping));
        }

        double lossUnit = problem.Coordinates.Label.LossUnit;
        problem.Run.Report(new EpochReport
        {
            Stage = _asked - 1,
            Passes = (double)checkpoint.Evaluations / Rows,
            Objective = point.Objective * lossUnit,
            Stationarity = point.Stationarity,
            ValidationLoss = validated?.Loss * lossUnit,
            ValidationError = validated?.Error,
            StepSize = step,
            Undone = undone,
            Completion = subproblem.Progress.At(converged ? 1 : EpochRules.ShareDone(state, point, subproblem.Tolerance)),
        });
    }
}
