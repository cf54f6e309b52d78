using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Holds the current point and its full gradient on the engine, and tries an epoch from there. Every method is collective.</summary>
internal sealed class EpochRunner<TVector> : IDisposable
    where TVector : class
{
    // Chosen by hand: the most noise, in AutomaticSchedule's sense, that a rank's steps may have before they are averaged.
    private const double MaxNoiseAlone = 4;

    private readonly ILinearEngine<TVector> _engine;
    private readonly LinearProblem _problem;
    private readonly TrainingRun _run;
    private readonly LinearCheckpoint _checkpoint;
    private readonly ClusterOracle<TVector> _oracle;
    private readonly Epoch<TVector> _epoch;
    private readonly BatchSampler _poolSampler = new();
    private readonly double _minRowShare;
    private readonly float[] _hostGradient;
    private readonly float[] _scratch;
    private (TVector X, TVector Gradient) _current;
    private (TVector X, TVector Gradient) _trial;
    private Objective? _objective;
    private RowStore? _pool;

    public EpochRunner(ILinearEngine<TVector> engine, LinearProblem problem, LinearCheckpoint checkpoint)
    {
        _engine = engine;
        _problem = problem;
        _run = problem.Run;
        _checkpoint = checkpoint;
        _oracle = new ClusterOracle<TVector>(engine, engine, _run.Workspace, problem.Data.Share);
        _epoch = new Epoch<TVector>(_oracle);
        _current = (engine.NewVector(), engine.NewVector());
        _trial = (engine.NewVector(), engine.NewVector());
        _hostGradient = new float[problem.Layout.Length];
        _scratch = new float[problem.Layout.Stride];

        // The least share of any rank that has rows, as the largest of the negated shares.
        Span<double> negated = [_run.RowShare > 0 ? -_run.RowShare : -1];
        _run.Workspace.Cluster.Max(negated);
        _minRowShare = -negated[0];
    }

    private long Rows => _problem.Data.TotalRows;

    /// <summary>Makes <paramref name="x"/> the current point of a new objective.</summary>
    public EvaluatedPoint Begin(Objective objective, float[] x, bool counted)
    {
        _objective = objective;
        _engine.SetObjective(objective.Loss, objective.Regularizer);
        _engine.Write(x, _current.X);
        _checkpoint.Evaluations += counted ? Rows : 0;
        return Evaluate(x, _current);
    }

    /// <summary>The gradient evaluations that <see cref="RunEpoch"/> and <see cref="Try"/> spend, over all ranks.</summary>
    public long Cost(Schedule schedule) => HasFullBase(schedule) ? CostOfEpoch(schedule) : (EpochsPerCheck(schedule) * CostOfEpoch(schedule)) + Rows;

    /// <summary>Runs from the current point until the next full gradient is due, and returns the last iterate.</summary>
    /// <param name="schedule">The epoch's shape.</param>
    /// <param name="step">Its step size.</param>
    /// <param name="leverage">That of the <see cref="Preconditioning.Preconditioner"/>.</param>
    public float[] RunEpoch(Schedule schedule, double step, double leverage)
    {
        // Steps that a rank takes alone on too few rows amplify each other's noise, and are then worth a message after all.
        bool stepAlone = step * leverage <= MaxNoiseAlone * _minRowShare * Math.Min(Rows, schedule.BatchSize(schedule.Levels));
        var local = _oracle.Localize(schedule, _run.RowShare, stepAlone);
        ulong seed = SplitMix.Derive(SplitMix.Derive(_run.Seed, _checkpoint.Epochs++), _run.Workspace.Cluster.Rank);
        if (_problem.Data.Rows.IsSpilled)
            DrawPool(Cost(schedule) - Rows, seed);

        _engine.StepSize = (float)step;
        _engine.Copy(_current.X, _trial.X);
        for (long epoch = 0; epoch < EpochsPerCheck(schedule); epoch++)
            _epoch.Run(_trial.X, local, _oracle, SplitMix.Derive(seed, epoch), HasFullBase(schedule) ? _current.Gradient : null);
        _checkpoint.Evaluations += Cost(schedule);

        float[] x = new float[_engine.Dimension];
        _engine.Read(_trial.X, x);
        return x;
    }

    /// <summary>Evaluates a point without moving to it.</summary>
    public EvaluatedPoint Try(float[] x)
    {
        _engine.Write(x, _trial.X);
        return Evaluate(x, _trial);
    }

    /// <summary>Moves to the point that <see cref="Try"/> evaluated.</summary>
    public void KeepTrial() => (_current, _trial) = (_trial, _current);

    public void Dispose() => _pool?.Dispose();

    private bool HasFullBase(Schedule schedule) => schedule.BaseBatchSize >= Math.Min(Rows, Schedule.AllRows);

    private long CostOfEpoch(Schedule schedule)
    {
        int count = (int)Math.Min(Rows, int.MaxValue);
        return schedule.EvaluationsPerEpoch(count) + (HasFullBase(schedule) ? Rows - count : 0);
    }

    // A small base batch says nothing of the objective, so a full gradient is taken after about a pass of such epochs.
    private long EpochsPerCheck(Schedule schedule) => HasFullBase(schedule) ? 1 : Math.Max(1, Rows / CostOfEpoch(schedule));

    /// <summary>
    /// Brings a fresh uniform sample of the spilled rows into memory for the batches to be drawn from. Each batch is then
    /// still uniform over all the rows, and the disk is only ever read in order.
    /// </summary>
    private void DrawPool(long evaluations, ulong seed)
    {
        var rows = _problem.Data.Rows;
        _poolSampler.Seed(seed);
        var batch = _poolSampler.Draw(rows.Count, (int)Math.Min(RowSampler.RowsInBudget(rows, _run.Workspace), 1 + (evaluations * _run.RowShare)), level: 0);
        int[] picked = batch.IsWhole ? [.. Enumerable.Range(0, rows.Count)] : batch.Rows.ToArray();
        Array.Sort(picked);
        _pool?.Dispose();
        _pool = rows.Gather(picked, chances: null, _run.Workspace.Poll);
        _engine.DrawFrom(_pool);
    }

    private EvaluatedPoint Evaluate(float[] x, (TVector X, TVector Gradient) at)
    {
        Span<double> loss = [_problem.Data.Share * _engine.Evaluate(at.X, at.Gradient)];
        _run.Workspace.Cluster.Sum(loss);
        _oracle.Average(at.Gradient);
        _engine.Read(at.Gradient, _hostGradient);
        double stationarity = _objective!.Stationarity(x, _hostGradient, loss[0], _problem.Coordinates, _scratch);
        return new EvaluatedPoint(x, loss[0] + _objective.Regularizer.Value(x), stationarity, Objective.ScoreSize(x, _problem.Coordinates));
    }
}

/// <summary>An iterate on the host, with what its full gradient told.</summary>
internal sealed record EvaluatedPoint(float[] X, double Objective, double Stationarity, double ScoreSize)
{
    public Solution ToSolution(StopReason reason) => new(X, Objective, Stationarity, reason);
}
