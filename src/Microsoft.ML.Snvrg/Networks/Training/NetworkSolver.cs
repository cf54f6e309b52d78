using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>What a network is trained on, whichever engine runs it.</summary>
/// <param name="Training">This rank's training rows.</param>
/// <param name="Validation">This rank's rows that are watched and not trained on, if there are any on any rank.</param>
/// <param name="Image">The image that a row holds, if it is one.</param>
internal sealed record NetworkProblem(ScaledExamples Training, ScaledExamples? Validation, Shape? Image)
{
    /// <summary>Whether the first iterate is a trained model, and so may be the best one.</summary>
    public bool IsWarmStart { get; init; }

    /// <summary>Whether a warm start has only its hidden layers, and so predicts nothing yet.</summary>
    public bool HasNewOutputs { get; init; }

    /// <summary>Whether the watched rows are the run's own and not the user's, so that they do not end it.</summary>
    public bool IsHeldOut { get; init; }

    /// <inheritdoc cref="INetworkEngine{TVector}.Augmenter"/>
    public ImageAugmenter? Augmenter { get; init; }

    /// <summary>
    /// The problem without one fold of so many, which becomes its validation set. Null if the units are too few, or too many. Collective.
    /// </summary>
    public NetworkProblem? Without(int folds, int fold, TrainingRun run)
    {
        // The streams from 0 up are the ranks', and −1 gives the starting parameters.
        float[]? held = Training.Units!.HoldOut(folds, fold, run.Data.ClassWeights.Length > 0, SplitMix.Derive(run.Seed, -2));
        return held is null
            ? null
            : this with
            {
                Training = Training.Weighted(row => 1 - held[row]),
                Validation = Training.Weighted(row => held[row]),
                IsHeldOut = true,
            };
    }

    public NetworkProblem With(Func<ScaledExamples, ScaledExamples> change) =>
        this with { Training = change(Training), Validation = Validation is null ? null : change(Validation) };
}

/// <summary>One of the trainings that a run consists of, as its reports show it.</summary>
internal sealed record RunStage(int Number, double PassesBefore, ProgressRange Progress);

internal static class NetworkSolver
{
    public static InvalidOperationException OtherNetwork(SnvrgOptions options) => new(
        $"The checkpoint '{options.CheckpointPath}' comes from a network of another size or a run of another length. "
        + "It was left as it is; delete it, or change CheckpointPath, to start afresh.");
}

/// <summary>
/// SNVRG's outer loop for a network: epochs under a decaying step, with checks for divergence, reports and checkpoints
/// between them. Every decision rests on values that all ranks share, and the clock decides only when to save or stop.
/// </summary>
internal sealed class NetworkSolver<TVector>
    where TVector : class
{
    private readonly Recipe _recipe;
    private readonly SnvrgOptions _options;
    private readonly TrainingRun _run;
    private readonly NetworkEpochs<TVector> _epochs;
    private readonly LossMonitor<TVector> _monitor;
    private readonly Timetable _timetable;
    private readonly DivergencePolicy _divergence;
    private readonly SolverState _state;
    private readonly NetworkCheckpoint _checkpoint;
    private readonly bool _isHeldOut;
    private readonly bool _isWatched;

    /// <summary>Readies a run from <paramref name="start"/>, or from where the checkpoint's solver left off. Collective.</summary>
    public NetworkSolver(
        INetworkEngine<TVector> engine,
        NetworkProblem problem,
        Recipe recipe,
        SnvrgOptions options,
        TrainingRun run,
        float[] start,
        NetworkCheckpoint checkpoint)
    {
        _checkpoint = checkpoint;
        _recipe = recipe;
        _options = options;
        _run = run;
        _isHeldOut = problem.IsHeldOut;
        Span<double> watchers = [options is { Progress: null, OnCompleted: null } ? 0 : 1];
        run.Workspace.Cluster.Max(watchers);
        _isWatched = watchers[0] > 0;
        engine.Augmenter = problem.Augmenter;
        _epochs = new NetworkEpochs<TVector>(engine, problem.Training, recipe, run);
        _monitor = new LossMonitor<TVector>(engine, problem, run);
        _timetable = new Timetable(recipe, problem.Training.TotalRows, _epochs.EvaluationsPerEpoch);
        _divergence = new DivergencePolicy(_timetable, options.StepSize);

        var first = new Snapshot([.. start]) { Buffers = [.. engine.Buffers] };
        _state = checkpoint.Solver is { } saved ? Resume(saved, first) : Begin(first, problem.IsWarmStart);
        checkpoint.Solver = _state;
    }

    /// <summary>Where this solver's work lies in the whole run.</summary>
    public required RunStage Stage { get; init; }

    private double Passes => Stage.PassesBefore + _timetable.PassesAt(_state.Epoch);

    private Stepper<TVector> Stepper => _epochs.Stepper;

    public Trained Solve()
    {
        if (_timetable.PassesAt(1) > _recipe.Passes)
            _run.Warn(
                Invariant($"One epoch of the schedule costs {_timetable.PassesAt(1):F1} passes, ")
                + Invariant($"which exceeds the budget of {_recipe.Passes}. Training runs that one epoch."));

        bool inTime = true;
        while (_state.Stop is null && inTime)
            inTime = RunEpoch();

        // Running out of time is not part of the saved run, so this comes after the last checkpoint.
        if (_state.Stop is null)
            Check(report: true);

        var last = new Candidate(_state.LastGood.Parameters, _state.LastGood.Buffers, _state.Objective);
        return new Trained(last, _state.Best.Model ?? last, Passes, _state.Stop ?? StopReason.TimeLimit);
    }

    private SolverState Begin(Snapshot first, bool isWarmStart)
    {
        Stepper.Restore(first);
        double loss = _monitor.ProbeLoss(Stepper.X);
        if (!double.IsFinite(loss) || !first.IsFinite)
            throw new InvalidOperationException(
                $"The network's loss is not finite before the first step. The values in '{_options.FeatureColumnName}' or "
                + $"'{_options.LabelColumnName}' are too large for it: leave ScaleInputs on, or rescale them.");

        var state = new SolverState
        {
            PlannedEpochs = _timetable.Epochs,
            CheckInterval = _timetable.SyncInterval,
            LossLimit = DivergencePolicy.LossLimit(loss, _run.Data),
            Objective = _monitor.InLabelUnits(loss),
            LastGood = first,
            Current = new Snapshot(new float[first.Parameters.Length]),
        };
        if (isWarmStart && _monitor.Validate(Stepper.X) is { } validation && double.IsFinite(validation.Loss))
            state.Best.Offer(validation.Loss, () => new Candidate([.. first.Parameters], first.Buffers, state.Objective));
        return state;
    }

    private SolverState Resume(SolverState saved, Snapshot first)
    {
        bool sameSize = saved.LastGood.Parameters.Length == first.Parameters.Length
            && saved.LastGood.Buffers.Length == first.Buffers.Length;
        if (!sameSize || saved.PlannedEpochs != _timetable.Epochs)
            throw NetworkSolver.OtherNetwork(_options);
        Stepper.Restore(saved.Current);
        return saved;
    }

    /// <summary>Runs one epoch and whatever is due after it. Returns false if the time is up.</summary>
    private bool RunEpoch()
    {
        if (!_epochs.TryRun(_state.Epoch, _state.StepFactor * _recipe.StepSizeAt(_state.Epoch, _timetable)))
            return false;

        _state.Epoch++;
        bool reportIsDue = _timetable.ReportIsDue(_state.Epoch);
        bool checkIsDue = reportIsDue || _state.Epoch - _state.LastCheck >= _state.CheckInterval;
        bool syncIsDue = checkIsDue || _state.Epoch % _timetable.SyncInterval == 0;
        if (_run.Workspace.Cluster.Size > 1 && !syncIsDue)
            return true;

        _epochs.SyncRanks();
        if (checkIsDue)
            Check(reportIsDue);
        if (_state.Epoch == _timetable.Epochs)
            _state.Stop = StopReason.PassLimit;

        var (timeIsUp, checkpointIsDue) = _run.CheckClock();
        bool hasEnded = _state.Stop is not null && _options.CheckpointPath is not null;
        if (hasEnded || (checkpointIsDue && (syncIsDue || timeIsUp)))
        {
            FetchState();
            _run.Checkpoint(_checkpoint.Write);
        }

        return !timeIsUp;
    }

    private void FetchState()
    {
        _monitor.CollectBatchLosses(_state);
        Stepper.CopyTo(_state.Current);
    }

    /// <summary>Keeps the iterate if it has not diverged, and otherwise goes back to the last one that had not.</summary>
    private void Check(bool report)
    {
        FetchState();
        _state.LastCheck = _state.Epoch;
        bool isGood = _state.Current.IsFinite && double.IsFinite(_state.Losses.Sum) && _monitor.ProbeLoss(Stepper.X) <= _state.LossLimit;
        if (!isGood)
        {
            Undo();
            return;
        }

        (_state.LastGood, _state.Current) = (_state.Current, _state.LastGood);
        _divergence.RecordSuccess(_state);
        if (report && _state.Losses.Count > 0)
            Report();
    }

    private void Undo()
    {
        _divergence.RecordFailure(_state);
        Stepper.Restore(_state.LastGood);
        var last = _run.Epochs.Count > 0 ? _run.Epochs[^1] : null;
        _run.Report(Progress() with { Undone = true, ValidationLoss = last?.ValidationLoss, ValidationError = last?.ValidationError });
    }

    private void Report()
    {
        // Saving splits the sum at other places; single precision hides that from the report.
        _state.Objective = _monitor.InLabelUnits((float)(_state.Losses.Sum / _state.Losses.Count));
        _state.Losses = default;
        _state.Failures = 0;

        // A trial is judged at its end alone, so its rows are scored before that only for someone who reads the reports.
        bool isTrial = _isHeldOut && Stage.Progress.To < 1;
        var validation = isTrial && !_isWatched ? null : _monitor.Validate(Stepper.X);
        if (validation is not null && !isTrial)
            KeepIfBest(validation.Value.Loss);
        _run.Report(Progress() with { ValidationLoss = validation?.Loss, ValidationError = validation?.Error });
    }

    /// <summary>Keeps the iterate if it is the best on the validation set, and stops the run if none has been for too long.</summary>
    private void KeepIfBest(double loss)
    {
        _state.Best.Offer(loss, () => new Candidate([.. _state.LastGood.Parameters], _state.LastGood.Buffers, _state.Objective));
        if (!_isHeldOut && _state.Best.HasRunOutOf(_options.EarlyStoppingPatience ?? (int)Math.Min(_timetable.Patience, int.MaxValue)))
            _state.Stop = StopReason.EarlyStopping;
    }

    private EpochReport Progress() => new()
    {
        Passes = Passes,
        Objective = _state.Objective,
        StepSize = Stepper.StepSize,
        Stage = Stage.Number,
        Completion = Stage.Progress.At((double)_state.Epoch / _timetable.Epochs),
    };
}
