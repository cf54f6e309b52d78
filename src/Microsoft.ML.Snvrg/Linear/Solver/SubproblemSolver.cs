using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// SNVRG's outer loop for a linear model. The full gradient that opens an epoch also gives the objective and the
/// stationarity, so checking the epoch before it, and undoing it if it made things worse, costs nothing.
/// </summary>
internal sealed class SubproblemSolver<TVector> : ISubproblemSolver
    where TVector : class
{
    // Chosen by hand: after this many failures in a row the step has been cut by a factor of thousands.
    private const int MaxFailures = 16;
    private const int DefaultPatience = 3;

    // Chosen by hand: a given step diverges if its last failure raised the objective by this share.
    private const double DivergentRise = 0.01;

    private readonly ILinearEngine<TVector> _engine;
    private readonly LinearProblem _problem;
    private readonly LinearCheckpoint _checkpoint;
    private readonly EpochRunner<TVector> _runner;
    private int _asked;
    private bool _timeIsUp;

    private SubproblemSolver(ILinearEngine<TVector> engine, LinearProblem problem, LinearCheckpoint checkpoint)
    {
        _engine = engine;
        _problem = problem;
        _checkpoint = checkpoint;
        _runner = new EpochRunner<TVector>(engine, problem, checkpoint);
    }

    public Schedule? Schedule { get; private set; }

    public double Passes => (double)_checkpoint.EvaluationsUpToLastAsked / Rows;

    private long Rows => _problem.Data.TotalRows;

    private SnvrgLinearOptions Options => _problem.Options;

    /// <summary>A solver that owns <paramref name="engine"/>, and disposes of it even if it cannot be made. Collective.</summary>
    public static SubproblemSolver<TVector> On(ILinearEngine<TVector> engine, LinearProblem problem, LinearCheckpoint checkpoint)
    {
        try
        {
            return new SubproblemSolver<TVector>(engine, problem, checkpoint);
        }
        catch
        {
            engine.Dispose();
            throw;
        }
    }

    public Solution Solve(Subproblem subproblem)
    {
        _asked++;
        if (_checkpoint.Replay(subproblem.Description) is { } saved)
            return saved;

        var solution = Descend(subproblem);
        if (!_timeIsUp)
            _checkpoint.Finish(subproblem.Description, solution);
        return solution;
    }

    public void SaveCheckpoint() => _problem.Run.Checkpoint(writer => _checkpoint.Write(writer, _problem.Layout.Length));

    public void Dispose()
    {
        _runner.Dispose();
        _engine.Dispose();
    }

    private Solution Descend(Subproblem subproblem)
    {
        var (state, point) = Begin(subproblem);
        Preconditioner? preconditioner = null;
        while (true)
        {
            if (ReasonToStop(subproblem, state, point) is { } reason)
                return Result(state, point, reason);

            preconditioner ??= Precondition(subproblem.Objective, state.PreconditionerPoint);
            bool onGpu = GpuSchedule.Applies(_problem);
            var schedule = onGpu ? GpuSchedule.Choose(preconditioner, Rows) : Options.Schedule ?? AutomaticSchedule.ChooseSchedule(preconditioner, _problem.Layout, Rows, _problem.Data.ValuesPerRow);
            if (_checkpoint.Epochs > 0 && _checkpoint.Evaluations + _runner.Cost(schedule) > subproblem.PassLimit * Rows)
                return Result(state, point, StopReason.PassLimit);

            Schedule = schedule;
            double step = Options.StepSize ?? (state.Step.StepMultiplier * AutomaticSchedule.ChooseStep(preconditioner, schedule, Rows, onGpu));
            float[] afterEpoch = _runner.RunEpoch(schedule, step, preconditioner.Leverage);
            subproblem.Objective.CentreClasses(afterEpoch, _problem.Layout);
            var trial = _runner.Try(subproblem.Objective.Extrapolate(afterEpoch, state.BeforeMomentum, state.Step.Momentum));

            bool kept = EpochRules.Judge(state, point, trial, Rows);
            ThrowIfGivenStepDiverges(state, point, trial);
            if (kept)
            {
                _runner.KeepTrial();
                point = trial;
                state.X = trial.X;
            }

            state.BeforeMomentum = kept ? afterEpoch : point.X;
            if (EpochRules.RenewPreconditioner(state, point, kept))
                preconditioner = null;
            Report(subproblem, state, point, step, undone: !kept);
        }
    }

    private (SubproblemState State, EvaluatedPoint Point) Begin(Subproblem subproblem)
    {
        if (!_timeIsUp && _checkpoint.StateOf(subproblem.Description) is { } saved)
            return (saved, _runner.Begin(subproblem.Objective, saved.X, counted: false));

        float[] start = (_timeIsUp ? null : _checkpoint.TakeUnusedSolution()) ?? subproblem.Start;
        var point = _runner.Begin(subproblem.Objective, start, counted: true);
        if (!double.IsFinite(point.Objective))
            throw new InvalidOperationException("The objective is not finite at the starting point. Check the starting model, the labels and the strengths for extreme values.");
        var state = new SubproblemState(start) { ObjectiveAtPreconditioner = point.Objective, FirstStationarity = point.Stationarity };
        Report(subproblem, state, point, step: 0, undone: false);
        return (state, point);
    }

    private Preconditioner Precondition(Objective objective, float[] x)
    {
        var preconditioner = _problem.Preconditioners.Build(x, objective.Loss, objective.Regularizer);
        _engine.Precondition(preconditioner.Outputs);
        return preconditioner;
    }

    /// <summary>Also saves a checkpoint, if the run goes on and one is due.</summary>
    private StopReason? ReasonToStop(Subproblem subproblem, SubproblemState state, EvaluatedPoint point)
    {
        if (EpochRules.HasConverged(state, point, subproblem.Tolerance, _problem.NegligibleObjective))
            return StopReason.Converged;
        if (state.Validated.HasRunOutOf(Options.EarlyStoppingPatience ?? DefaultPatience))
            return StopReason.EarlyStopping;
        if (state.Failures >= MaxFailures)
            return StopReason.Stalled;
        if (_timeIsUp)
            return StopReason.TimeLimit;

        var clock = _problem.Run.CheckClock();
        _timeIsUp = clock.TimeIsUp;
        _checkpoint.Current = (subproblem.Description, state);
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

    private void Report(Subproblem subproblem, SubproblemState state, EvaluatedPoint point, double step, bool undone)
    {
        (double Loss, double? Error)? validated = null;
        if (subproblem.Validation is { } validation)
        {
            validated = _problem.Run.OffTheClock(() => validation.Score(point.X, subproblem.Objective.Loss));
            if (!undone)
                state.Validated.Offer(validated.Value.Loss, () => point.ToSolution(StopReason.EarlyStopping));
        }

        double lossUnit = _problem.Coordinates.Label.LossUnit;
        _problem.Run.Report(new EpochReport
        {
            Stage = _asked - 1,
            Passes = (double)_checkpoint.Evaluations / Rows,
            Objective = point.Objective * lossUnit,
            Stationarity = point.Stationarity,
            ValidationLoss = validated?.Loss * lossUnit,
            ValidationError = validated?.Error,
            StepSize = step,
            Undone = undone,
            Completion = subproblem.Progress.At(EpochRules.ShareDone(state, point, subproblem.Tolerance)),
        });
    }
}
