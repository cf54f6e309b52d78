using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// SNVRG's outer loop for a network: epochs under a decaying step, with checks for divergence, reports and checkpoints
/// between them. Every decision rests on values that all ranks share, and the clock decides only when to save or stop.
/// </summary>
internal sealed class NetworkSolver<TVector>
    where TVector : class
{
    private const int ProbeRows = 128;
    private const double DivergedAbove = 10;
    private const int MostFailuresWithGivenStep = 4;
    private const int MostFailures = 16;

    // How long an epoch may run on once the time is up. One that ends within it can still be saved.
    private static readonly TimeSpan Overtime = TimeSpan.FromSeconds(0.5);

    private readonly INetworkEngine<TVector> _engine;
    private readonly NetworkProblem _problem;
    private readonly SnvrgNetworkOptions _options;
    private readonly TrainingRun _run;
    private readonly Recipe _recipe;
    private readonly Schedule _localSchedule;
    private readonly Timetable _timetable;
    private readonly Stepper<TVector> _stepper;
    private readonly ClusterOracle<TVector> _oracle;
    private readonly ShuffledOracle<TVector> _deck;
    private readonly Epoch<TVector> _epoch;
    private readonly IExamples _probe;
    private readonly ulong _seed;
    private readonly SolverState _state;
    private Stopwatch? _sinceTimeWasUp;

    /// <summary>Readies a run from <paramref name="start"/>, or from where <paramref name="saved"/> left off. Collective.</summary>
    public NetworkSolver(INetworkEngine<TVector> engine, NetworkProblem problem, SnvrgNetworkOptions options, TrainingRun run, float[] start, SolverState? saved)
    {
        (_engine, _problem, _options, _run) = (engine, problem, options, run);
        _recipe = Recipe.Choose(options, run.Data.TotalRows, engine.Dimension);
        _seed = SplitMix.Derive(run.Seed, Cluster.Rank);
        _stepper = new Stepper<TVector>(engine, _recipe, LeaveIfOverdue);
        _oracle = new ClusterOracle<TVector>(engine, _stepper, run.Workspace, problem.Training.Share);
        _localSchedule = _oracle.Localize(_recipe.Schedule, run.RowShare);
        _deck = new ShuffledOracle<TVector>(_oracle, _localSchedule, SplitMix.Derive(_seed, -1));
        _epoch = new Epoch<TVector>(_recipe.Shuffles ? _deck : _oracle) { Damping = _recipe.Damping };
        _probe = problem.Training.Sample(ProbeRows);

        Span<double> evaluations = [_localSchedule.EvaluationsPerEpoch(engine.Count)];
        Cluster.Sum(evaluations);
        _timetable = new Timetable(_recipe, run.Data.TotalRows, evaluations[0]);
        _state = saved is null ? Begin(start) : Resume(saved);
    }

    private ICluster Cluster => _run.Workspace.Cluster;

    /// <summary>Turns a loss in the network's units into one in the label's.</summary>
    private double LossUnit => (double)_problem.Scaling.OutputScale * _problem.Scaling.OutputScale;

    public (Candidate Model, TrainingReport Report) Solve()
    {
        if (_timetable.PassesAt(1) > _recipe.Passes)
            _run.Warn(Invariant($"One epoch of the schedule costs {_timetable.PassesAt(1):F1} passes, which exceeds the budget of {_recipe.Passes}. Training runs that one epoch."));

        bool inTime = true;
        while (_state.Stop is null && inTime)
            inTime = Advance();

        // Running out of time is not part of the saved run, so this comes after the last checkpoint.
        if (_state.Stop is null)
            Check(report: true);

        var model = _state.Best ?? new Candidate(_state.Sound.Parameters, _state.Sound.Buffers, _state.Objective, double.NaN);
        return (model, new TrainingReport
        {
            StopReason = _state.Stop ?? StopReason.TimeLimit,
            Objective = model.Objective,
            Passes = _timetable.PassesAt(_state.Epoch),
            Schedule = _recipe.Schedule,
        });
    }

    private SolverState Begin(float[] start)
    {
        var first = new Snapshot([.. start]) { Buffers = [.. _engine.Buffers] };
        _stepper.Restore(first);
        double loss = Evaluate(_probe, _problem.Training.Share).Loss;
        if (!double.IsFinite(loss) || !first.IsFinite)
            throw new InvalidOperationException($"The network's loss is not finite before the first step. The values in '{_options.FeatureColumnName}' or '{_options.LabelColumnName}' are too large for it: leave ScaleInputs on, or rescale them.");

        double guessing = _run.Data.Task == LearningTask.Regression ? 0.5 : Math.Log(_run.Data.ClassWeights.Length);
        return new SolverState
        {
            PlannedEpochs = _timetable.Epochs,
            CheckInterval = _timetable.Leg,
            LossLimit = DivergedAbove * Math.Max(loss, guessing),
            Objective = loss * LossUnit,
            Sound = first,
            Current = new Snapshot(new float[start.Length]),
            Best = _problem.IsWarmStart && Validate() is var (validationLoss, _) && double.IsFinite(validationLoss)
                ? new Candidate(start, first.Buffers, loss * LossUnit, validationLoss)
                : null,
        };
    }

    private SolverState Resume(SolverState saved)
    {
        if (saved.Sound.Parameters.Length != _engine.Dimension || saved.Sound.Buffers.Length != _engine.Buffers.Length || saved.PlannedEpochs != _timetable.Epochs)
        {
            throw new InvalidOperationException(
                $"The checkpoint '{_options.CheckpointPath}' comes from a network of another size or a run of another length. It was left as it is; delete it, or change CheckpointPath, to start afresh.");
        }

        _stepper.Restore(saved.Current);
        return saved;
    }

    /// <summary>Runs one epoch and whatever is due after it. Returns false if the time is up.</summary>
    private bool Advance()
    {
        try
        {
            _stepper.StepSize = _state.StepFactor * _recipe.StepSizeAt(_state.Epoch, _timetable);
            _deck.Seek(_state.Epoch);
            _epoch.Run(_stepper.X, _localSchedule, _oracle, SplitMix.Derive(_seed, _state.Epoch));
        }
        catch (TimeoutException) when (_sinceTimeWasUp?.Elapsed > Overtime)
        {
            return false;
        }

        _state.Epoch++;
        bool report = _timetable.ReportIsDue(_state.Epoch), check = report || _state.Epoch - _state.LastCheck >= _state.CheckInterval;
        bool legEnds = check || _state.Epoch % _timetable.Leg == 0;
        if (Cluster.Size > 1 && !legEnds)
            return true;

        PoolState();
        if (check)
            Check(report);
        if (_state.Epoch == _timetable.Epochs)
            _state.Stop = StopReason.PassLimit;

        var (timeIsUp, checkpointIsDue) = _run.CheckClock();
        if ((checkpointIsDue && (legEnds || timeIsUp)) || (_state.Stop is not null && _options.CheckpointPath is not null))
        {
            CollectLosses();
            _stepper.CopyTo(_state.Current);
            _run.Checkpoint(_state.Write);
        }

        return !timeIsUp;
    }

    /// <summary>Leaves an epoch that is too long to wait for. Ranks cannot, since they would not all leave at the same step.</summary>
    private void LeaveIfOverdue()
    {
        if (Cluster.Size == 1 && _run.CheckClock().TimeIsUp && (_sinceTimeWasUp ??= Stopwatch.StartNew()).Elapsed > Overtime)
            throw new TimeoutException();
    }

    /// <summary>Gives all ranks the same moments and buffers. Doing so at fixed epochs, saved or not, lets any of those be resumed exactly.</summary>
    private void PoolState()
    {
        if (Cluster.Size == 1)
            return;

        _oracle.Average(_stepper.FirstMoment);
        _oracle.Average(_stepper.SecondMoment);
        if (_engine.Buffers is { Length: > 0 } buffers)
        {
            _oracle.Average(buffers.AsSpan());
            _engine.Buffers = buffers;
        }
    }

    /// <summary>Keeps the iterate if it is sound, and otherwise undoes all since the last one that was.</summary>
    private void Check(bool report)
    {
        CollectLosses();
        _stepper.CopyTo(_state.Current);
        _state.LastCheck = _state.Epoch;

        // The same rows each time, since the batches' own loss would jump whenever they met an outlier.
        if (!_state.Current.IsFinite || !double.IsFinite(_state.Losses.Sum) || !(Evaluate(_probe, _problem.Training.Share).Loss <= _state.LossLimit))
        {
            Undo();
            return;
        }

        (_state.Sound, _state.Current) = (_state.Current, _state.Sound);
        _state.CheckInterval = Math.Min(2 * Math.Min(_state.CheckInterval, _timetable.LongestCheckInterval), _timetable.LongestCheckInterval);
        if (report && _state.Losses.Count > 0)
            Report();
    }

    private void Undo()
    {
        _state.Failures++;
        bool neverMoved = _state.Epoch == _timetable.Epochs && _state.Sound.Steps == 0;
        if (_options.StepSize is { } given && (neverMoved || _state.Failures >= MostFailuresWithGivenStep))
            throw new InvalidOperationException(Invariant($"Training diverges with the StepSize of {given} that was given, and a given step is never shortened. Give a smaller one, or leave it null."));
        if (neverMoved || _state.Failures >= MostFailures)
            throw new InvalidOperationException("Training diverged each time that it was tried, with ever shorter steps. Leave ScaleInputs on, lower WeightDecay, or allow more passes.");

        _stepper.Restore(_state.Sound);
        (_state.Losses, _state.CheckInterval) = (default, _timetable.Leg);
        if (_options.StepSize is null)
            _state.StepFactor /= 1 << Math.Min(_state.Failures, 8);

        var last = _run.Epochs.Count > 0 ? _run.Epochs[^1] : null;
        _run.Report(Progress() with { Undone = true, ValidationLoss = last?.ValidationLoss, ValidationError = last?.ValidationError });
    }

    private void Report()
    {
        // Saving splits the sum at other places; single precision hides that from the report.
        _state.Objective = (float)(_state.Losses.Sum / _state.Losses.Count) * LossUnit;
        (_state.Losses, _state.Failures) = (default, 0);
        var validation = Validate();
        if (validation is var (loss, _))
            Rank(loss);
        _run.Report(Progress() with { ValidationLoss = validation?.Loss, ValidationError = validation?.Error });
    }

    /// <summary>Keeps the iterate if it is the best on the validation set, and stops the run if none has been for too long.</summary>
    private void Rank(double loss)
    {
        if (loss < (_state.Best?.ValidationLoss ?? double.PositiveInfinity))
        {
            _state.Best = new Candidate([.. _state.Sound.Parameters], _state.Sound.Buffers, _state.Objective, loss);
            _state.StaleReports = 0;
        }
        else if (++_state.StaleReports >= (_options.EarlyStoppingPatience ?? _timetable.Patience))
        {
            _state.Stop = StopReason.EarlyStopping;
        }
    }

    private EpochReport Progress() => new()
    {
        Passes = _timetable.PassesAt(_state.Epoch),
        Objective = _state.Objective,
        StepSize = _stepper.StepSize,
        Completion = (double)_state.Epoch / _timetable.Epochs,
    };

    private void CollectLosses()
    {
        var (sum, count) = _engine.TakeTrainingLoss();

        // An engine's weights average 1 on its own rank.
        Span<double> totals = [count > 0 ? sum * _problem.Training.Share / _run.RowShare : 0, count];
        Cluster.Sum(totals);
        _state.Losses = (_state.Losses.Sum + totals[0], _state.Losses.Count + totals[1]);
    }

    private (double Loss, double? Error)? Validate()
    {
        if (_problem.Validation is not { } rows)
            return null;
        var (loss, error) = _run.OffTheClock(() => Evaluate(rows, rows.Share));
        return (loss * LossUnit, _run.Data.Task == LearningTask.Regression ? null : error);
    }

    private (double Loss, double Error) Evaluate(IExamples rows, double share)
    {
        var (loss, error) = rows.Count > 0 ? _engine.Validate(_stepper.X, rows, _run.Workspace.Poll) : default;
        Span<double> means = [share * loss, share * error];
        Cluster.Sum(means);
        return (means[0], means[1]);
    }
}
