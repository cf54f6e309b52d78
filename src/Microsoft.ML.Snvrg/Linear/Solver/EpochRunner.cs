using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Holds the current point and its full gradient on the engine, and tries an epoch from there. Every method is collective.</summary>
internal sealed class EpochRunner<TVector> : IDisposable
    where TVector : class
{
    private const double MostNoiseAlone = 4;

    private readonly ILinearEngine<TVector> _engine;
    private readonly LinearProblem _problem;
    private readonly TrainingRun _run;
    private readonly Journal _journal;
    private readonly ClusterOracle<TVector> _oracle;
    private readonly Epoch<TVector> _epoch;
    private readonly BatchSampler _poolSampler = new();
    private readonly double _leastRowShare;
    private readonly float[] _hostGradient;
    private readonly float[] _scratch;
    private (TVector X, TVector Gradient) _current;
    private (TVector X, TVector Gradient) _trial;
    private Objective? _objective;
    private RowStore? _pool;

    public EpochRunner(ILinearEngine<TVector> engine, LinearProblem problem, TrainingRun run, Journal journal)
    {
        (_engine, _problem, _run, _journal) = (engine, problem, run, journal);
        _oracle = new ClusterOracle<TVector>(engine, engine, run.Workspace, problem.Data.Share);
        _epoch = new Epoch<TVector>(_oracle);
        (_current, _trial) = ((engine.NewVector(), engine.NewVector()), (engine.NewVector(), engine.NewVector()));
        (_hostGradient, _scratch) = (new float[problem.Layout.Length], new float[problem.Layout.Stride]);
        Span<double> negated = [run.RowShare > 0 ? -run.RowShare : -1];
        run.Workspace.Cluster.Max(negated);
        _leastRowShare = -negated[0];
    }

    private long Rows => _problem.Data.TotalRows;

    /// <summary>Makes <paramref name="x"/> the current point of a new objective.</summary>
    public Point Begin(Objective objective, float[] x, bool counted)
    {
        _objective = objective;
        _engine.SetObjective(objective.Loss, objective.Regularizer);
        _engine.Write(x, _current.X);
        _journal.Evaluations += counted ? Rows : 0;
        return Evaluate(x, _current);
    }

    /// <summary>The gradient evaluations that <see cref="Advance"/> spends, over all ranks.</summary>
    public long Cost(Schedule schedule) => HasFullBase(schedule) ? CostOfEpoch(schedule) : (EpochsPerCheck(schedule) * CostOfEpoch(schedule)) + Rows;

    /// <summary>Runs from the current point to the next full gradient, and returns the point there without moving to it.</summary>
    /// <param name="schedule">The epoch's shape.</param>
    /// <param name="step">Its step size.</param>
    /// <param name="leverage">That of the <see cref="Preconditioning.Preconditioner"/>.</param>
    /// <param name="adjust">May move the last iterate before it is evaluated.</param>
    public Point Advance(Schedule schedule, double step, double leverage, Action<float[]> adjust)
    {
        // Steps that a rank takes alone on too few rows amplify each other's noise, and are then worth a message after all.
        bool stepAlone = step * leverage <= MostNoiseAlone * _leastRowShare * Math.Min(Rows, schedule.BatchSize(schedule.Levels));
        var local = _oracle.Localize(schedule, _run.RowShare, stepAlone);
        ulong seed = SplitMix.Derive(SplitMix.Derive(_run.Seed, _journal.Epochs++), _run.Workspace.Cluster.Rank);
        if (_problem.Data.Rows.IsSpilled)
            DrawPool(Cost(schedule) - Rows, seed);

        _engine.StepSize = (float)step;
        _engine.Copy(_current.X, _trial.X);
        for (long epoch = 0; epoch < EpochsPerCheck(schedule); epoch++)
            _epoch.Run(_trial.X, local, _oracle, SplitMix.Derive(seed, epoch), HasFullBase(schedule) ? _current.Gradient : null);
        _journal.Evaluations += Cost(schedule);

        float[] x = new float[_engine.Dimension];
        _engine.Read(_trial.X, x);
        adjust(x);
        _engine.Write(x, _trial.X);
        return Evaluate(x, _trial);
    }

    /// <summary>Moves to the point that <see cref="Advance"/> returned.</summary>
    public void Keep() => (_current, _trial) = (_trial, _current);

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
        var batch = _poolSampler.Draw(rows.Count, (int)Math.Min(_problem.RowsInBudget, 1 + (evaluations * _run.RowShare)), level: 0);
        int[] picked = batch.IsWhole ? [.. Enumerable.Range(0, rows.Count)] : batch.Rows.ToArray();
        Array.Sort(picked);
        _pool?.Dispose();
        _engine.DrawFrom(_pool = rows.Gather(picked, chances: null, _run.Workspace.Poll));
    }

    private Point Evaluate(float[] x, (TVector X, TVector Gradient) at)
    {
        Span<double> loss = [_problem.Data.Share * _engine.Evaluate(at.X, at.Gradient)];
        _run.Workspace.Cluster.Sum(loss);
        _oracle.Average(at.Gradient);
        _engine.Read(at.Gradient, _hostGradient);
        return new Point(x, loss[0] + _objective!.Regularizer.Value(x), _objective.Stationarity(x, _hostGradient, _problem.Coordinates, _scratch));
    }
}
