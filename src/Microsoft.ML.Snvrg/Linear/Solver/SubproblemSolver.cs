using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// SNVRG's outer loop for a linear model. The full gradient that opens an epoch also gives the objective and the
/// stationarity, so checking the epoch before it, and undoing it if it made things worse, costs nothing.
/// </summary>
/// <param name="runner">Runs epochs on all the columns. It is disposed with this, as are the working sets.</param>
/// <param name="workingSets">Runs them on fewer under a sparse penalty, if the engine can.</param>
/// <param name="problem">The problem.</param>
/// <param name="checkpoint">What the run remembers.</param>
internal sealed class SubproblemSolver(IEpochRunner runner, WorkingSets? workingSets, LinearProblem problem, LinearCheckpoint checkpoint) : ISubproblemSolver
{
    // Chosen by hand: after this many failures in a row the step has been cut by a factor of thousands.
    private const int MaxFailures = 16;
    private const int DefaultPatience = 3;

    // Chosen by hand: a given step diverges if its last failure raised the objective by this share.
    private const double DivergentRise = 0.01;

    private readonly LineSearch _lineSearch = new(runner.Sample, problem.Layout, problem.Workspace);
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

    public void Dispose()
    {
        workingSets?.Dispose();
        runner.Dispose();
    }

    private Solution Descend(Subproblem subproblem)
    {
        var objective = subproblem.Objective;
        var (state, point, isNew) = Begin(subproblem);
        for (; ; isNew = false)
        {
            var reason = RunEpochs(subproblem, state, ref point, isNew);
            if (state.WorkingSet is not null)
            {
                point = Evaluate(point.X, objective, columns: null);
                checkpoint.Evaluations += Rows;
                if (reason is StopReason.Converged or StopReason.Stalled && workingSets!.LeavesOut(state.WorkingSet, objective, point))
                {
                    point = Narrow(objective, state, point);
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
            if (converged && subproblem is { IsFinal: true, Precision: not null } && problem.Data.Task == LearningTask.Regression)
                point = CentreResiduals(subproblem, state, point);
            if (isNew)
                Report(subproblem, state, point, last.Step, last.Undone, converged);
            if ((converged ? StopReason.Converged : OtherReasonToStop(subproblem, state)) is { } reason)
                return reason;

            plan ??= Plan(objective, state);
            if (checkpoint.Epochs > 0 && checkpoint.Evaluations + plan.Cost > subproblem.PassLimit * Rows)
                return StopReason.PassLimit;

            var before = point;
            point = TryEpoch(objective, state, before, plan);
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

        plan = Plan(subproblem.Objective, state);
        return precision.IsReached(problem, subproblem.Objective, plan, point);
    }

    /// <summary>A regression that stops within its statistical error can miss the labels' mean by a percent. One Newton step on the bias mends that.</summary>
    private EvaluatedPoint CentreResiduals(Subproblem subproblem, SubproblemState state, EvaluatedPoint point)
    {
        float slope = point.Gradient[problem.Layout.Bias];
        if (Math.Abs(slope) <= subproblem.Tolerance)
            return point;

        var loss = subproblem.Objective.Loss;
        float[] x = [.. point.X];
        x[problem.Layout.Bias] -= (float)(slope / (loss.IsSquared ? 1 : problem.Analysis.MeanCurvature(point.X, loss)));
        var centred = Evaluate(x, subproblem.Objective, state.WorkingSet);
        checkpoint.Evaluations += Rows;
        return Math.Abs(centred.Gradient[problem.Layout.Bias]) < Math.Abs(slope) ? centred : point;
    }

    /// <summary>Runs an epoch, and returns where it led or, if it is undone, where it began.</summary>
    private EvaluatedPoint TryEpoch(Objective objective, SubproblemState state, EvaluatedPoint point, EpochPlan plan)
    {
        Schedule = plan.Schedule;
        state.EffectiveWeights = plan.EffectiveWeights;
        float[] afterEpoch = Run(plan, point, state.WorkingSet);

        bool searches = MaySearchLine(objective) && (plan.Full is null || state.Step.SlowEpochs > 0);
        var (next, length) = searches ? _lineSearch.Run(objective, point, afterEpoch, state.Previous) : (objective.Extrapolate(afterEpoch, state.BeforeMomentum, state.Step.Momentum), 1);
        var trial = Evaluate(next, objective, state.WorkingSet);
        bool kept = EpochRules.Judge(state, point, trial, Rows);
        ThrowIfGivenStepDiverges(state, point, trial);
        if (kept)
            state.Step.AfterLineSearch(length);

        state.Previous = kept && MaySearchLine(objective) ? new PreviousPoint(point.X, point.Gradient) : null;
        point = kept ? trial : point;
        state.X = point.X;
        state.BeforeMomentum = kept && !searches ? afterEpoch : point.X;
        EpochRules.RenewPreconditioner(state, point, kept, runner.StaleAfter);
        return point;
    }

    /// <summary>
    /// A line search makes up for what the preconditioner lacks, which under a whole matrix is nothing until epochs turn slow. It would undo
    /// a sparse penalty's zeros, change a step that is given, and keep a GPU waiting. Momentum serves there.
    /// </summary>
    private bool MaySearchLine(Objective objective) => objective.Regularizer.IsSmooth && Options.StepSize is null && !problem.Run.OnGpu;

    private (SubproblemState State, EvaluatedPoint Point, bool IsNew) Begin(Subproblem subproblem)
    {
        var objective = subproblem.Objective;
        if (!_timeIsUp && checkpoint.StateOf(subproblem.Description) is { } saved)
        {
            saved.WorkingSet = workingSets?.Accept(saved.WorkingSet);
            return (saved, Evaluate(saved.X, objective, saved.WorkingSet), false);
        }

        float[] start = (_timeIsUp ? null : checkpoint.TakeUnusedSolution()) ?? subproblem.Start;
        var last = _last is { } ended && ended.Point.X == start && ended.Loss.Equals(objective.Loss) ? _last : null;
        var point = last is null ? Evaluate(start, objective, columns: null) : Measure(start, last.Value.Point.Loss, objective);
        checkpoint.Evaluations += last is null ? Rows : 0;
        if (!double.IsFinite(point.Objective))
            throw new InvalidOperationException("The objective is not finite at the starting point. Check the starting model, the labels and the strengths for extreme values.");

        var state = new SubproblemState(start)
        {
            FirstStationarity = point.Stationarity,
            PreconditionerPoint = last?.State.PreconditionerPoint ?? start,
            LossAtPreconditioner = last?.State.LossAtPreconditioner ?? point.Loss.Value,
            WorkingSet = _last?.State.WorkingSet,
        };
        var narrowed = Narrow(objective, state, point, start == subproblem.Start ? subproblem.Guess : null);
        state.X = state.BeforeMomentum = narrowed.X;
        return (state, narrowed, true);
    }

    /// <summary>Chooses the working set at a point whose gradient is whole, and returns the point, or a guess that is better, as that set sees it.</summary>
    private EvaluatedPoint Narrow(Objective objective, SubproblemState state, EvaluatedPoint point, float[]? guess = null)
    {
        state.WorkingSet = objective.Regularizer.IsSmooth ? null : workingSets?.Choose(state.WorkingSet, objective, point);
        state.LastChange = state.ChangeBefore = double.PositiveInfinity;
        state.Failures = 0;
        state.StationarityAtProgress = double.MaxValue;
        if (guess is not null)
        {
            checkpoint.Evaluations += Rows;
            if (Evaluate(guess, objective, state.WorkingSet) is var guessed && guessed.Objective < point.Objective)
                return guessed;
        }

        return state.WorkingSet is null ? point : Evaluate(point.X, objective, state.WorkingSet);
    }

    private IEpochRunner RunnerFor(int[]? columns) => columns is null ? runner : workingSets!.RunnerFor(columns);

    private EpochPlan Plan(Objective objective, SubproblemState state)
    {
        using var phase = PhaseClock.Enter(Phase.Preconditioner);
        return RunnerFor(state.WorkingSet).Plan(objective, state.X, state.PreconditionerPoint, state.Step.StepMultiplier);
    }

    private float[] Run(EpochPlan plan, EvaluatedPoint from, int[]? columns)
    {
        using var phase = PhaseClock.Enter(Phase.Steps);
        ulong seed = SplitMix.Derive(SplitMix.Derive(problem.Run.Seed, checkpoint.Epochs++), problem.Workspace.Cluster.Rank);
        checkpoint.Evaluations += plan.Cost;
        return RunnerFor(columns).Run(plan, from, seed);
    }

    private EvaluatedPoint Evaluate(float[] x, Objective objective, int[]? columns)
    {
        using var phase = PhaseClock.Enter(Phase.FullGradients);
        return Measure(x, RunnerFor(columns).Evaluate(x, objective), objective);
    }

    private EvaluatedPoint Measure(float[] x, LossGradient loss, Objective objective) => new(x, loss, objective, problem.Coordinates, problem.Workspace.Team);

    /// <summary>Also saves a checkpoint, if the run goes on and one is due.</summary>
    private StopReason? OtherReasonToStop(Subproblem subproblem, SubproblemState state)
    {
        if (state.Validated.HasRunOutOf(Options.EarlyStoppingPatience ?? DefaultPatience))
            return StopReason.EarlyStopping;
        if (state.Failures >= MaxFailures)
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

    private void ThrowIfGivenStepDiverges(SubproblemState state, EvaluatedPoint before, EvaluatedPoint after)
    {
        if (state.Failures >= MaxFailures && Options.StepSize is { } step && !(after.Objective < (1 + DivergentRise) * before.Objective))
        {
            throw new InvalidOperationException(Invariant(
                $"Training diverges with the fixed StepSize of {step}: {MaxFailures} epochs in a row made the objective worse. Lower StepSize, or leave it null for the trainer to choose."));
        }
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
