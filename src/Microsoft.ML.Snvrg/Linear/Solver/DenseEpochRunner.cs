using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Epochs whose steps move every weight, on any engine and any number of ranks.</summary>
internal sealed class DenseEpochRunner<TVector> : IEpochRunner
    where TVector : class
{
    // Chosen by hand: the most noise, in AutomaticSchedule's sense, that a rank's steps may have before they are averaged.
    private const double MaxNoiseAlone = 4;

    // Tuned by hand: weighing the rows pays if that leaves at most this share of their leverage.
    private const double MaxLeverageShareIfWeighed = 0.7;

    private readonly ILinearEngine<TVector> _engine;

    // The same engine, if it is the Cpu one and the sample is all of its rows. Each can then use what the other knows of a row.
    private readonly CpuLinearEngine? _onSample;
    private readonly LinearProblem _problem;
    private readonly PreconditionerBuilder _preconditioners;
    private readonly TrainingRun _run;
    private readonly ClusterOracle<TVector> _oracle;
    private readonly Epoch<TVector> _epoch;
    private readonly BatchSampler _poolSampler = new();
    private readonly double _minRowShare;
    private readonly TVector _x;
    private readonly TVector _gradient;
    private Objective? _objective;
    private (float[] Point, Preconditioner Result)? _preconditioner;
    private ImportancePool? _importance;
    private RowStore? _pool;

    private DenseEpochRunner(ILinearEngine<TVector> engine, LinearProblem problem, PreconditionerBuilder preconditioners)
    {
        _engine = engine;
        _problem = problem;
        _preconditioners = preconditioners;
        _run = problem.Run;
        _oracle = new ClusterOracle<TVector>(engine, engine, _run.Workspace, problem.Data.Share);
        _epoch = new Epoch<TVector>(_oracle);
        _x = engine.NewVector();
        _gradient = engine.NewVector();
        var sample = preconditioners.Sample;
        _onSample = sample.Chances is null ? engine as CpuLinearEngine : null;
        _onSample?.Scores = sample.Scored.KeepsScores ? sample.Products.NewLines() : null;

        // The least share of any rank that has rows, as the largest of the negated shares.
        Span<double> negated = [_run.RowShare > 0 ? -_run.RowShare : -1];
        _run.Workspace.Cluster.Max(negated);
        _minRowShare = -negated[0];
    }

    public RowSample Sample => _problem.Sample;

    /// <summary>Tuned by hand for the time to converge, which the linear benchmark measures.</summary>
    public double StaleAfter => 0.12;

    private long Rows => _problem.Data.TotalRows;

    /// <summary>A runner that owns <paramref name="engine"/>, and disposes of it even if it cannot be made. Collective.</summary>
    /// <param name="engine">The engine.</param>
    /// <param name="problem">The problem.</param>
    /// <param name="preconditioners">Those of the engine's columns, if it has only some of the problem's.</param>
    public static DenseEpochRunner<TVector> On(
        ILinearEngine<TVector> engine, LinearProblem problem, PreconditionerBuilder? preconditioners = null)
    {
        try
        {
            return new DenseEpochRunner<TVector>(engine, problem, preconditioners ?? problem.Preconditioners);
        }
        catch
        {
            engine.Dispose();
            throw;
        }
    }

    public LossGradient Evaluate(float[] x, Objective objective)
    {
        Use(objective);
        _engine.Write(x, _x);
        Span<double> loss = [_problem.Data.Share * _engine.Evaluate(_x, _gradient)];
        _run.Workspace.Cluster.Sum(loss);
        if (_onSample?.Scores is { } scores)
            _preconditioners.Sample.Scored.Remember(x, scores);
        float[] gradient = Read(_gradient);
        if (_run.Workspace.Cluster.Size > 1)
            _oracle.Average(gradient.AsSpan());
        return new LossGradient(loss[0], gradient);
    }

    public EpochPlan Plan(Objective objective, float[] x, float[] preconditionerPoint, double stepMultiplier)
    {
        Use(objective);
        if (_preconditioner?.Point != preconditionerPoint)
        {
            _preconditioner =
                (preconditionerPoint, WeighRows(_preconditioners.Build(preconditionerPoint, objective.Loss, objective.Regularizer)));
            _engine.Precondition(_preconditioner.Value.Result.Outputs, _preconditioner.Value.Result.Joint);
        }

        var preconditioner = _preconditioner.Value.Result;
        bool onGpu = GpuSchedule.Applies(_problem);
        var schedule = onGpu
            ? GpuSchedule.Choose(preconditioner, Rows)
            : _problem.Options.Schedule
                ?? AutomaticSchedule.ChooseSchedule(preconditioner, _preconditioners.Layout, Rows, _preconditioners.ValuesPerRow);
        double step = _problem.Options.StepSize ?? (stepMultiplier * AutomaticSchedule.ChooseStep(preconditioner, schedule, Rows, onGpu));
        long cost = HasFullBase(schedule) ? CostOfEpoch(schedule) : (EpochsPerCheck(schedule) * CostOfEpoch(schedule)) + Rows;
        return new EpochPlan(schedule, step, cost, preconditioner.EffectiveWeights, preconditioner.IsFull ? preconditioner : null);
    }

    public float[] Run(EpochPlan plan, EvaluatedPoint from, ulong seed) => Run(plan, from.X, from.Loss.Gradient, seed);

    /// <summary>The same, given a point and the loss's gradient there.</summary>
    public float[] Run(EpochPlan plan, float[] x, float[] lossGradient, ulong seed)
    {
        // Steps that a rank takes alone on too few rows amplify each other's noise, and are then worth a message after all.
        var schedule = plan.Schedule;
        bool stepAlone = plan.Step * _preconditioner!.Value.Result.Leverage <= MaxNoiseAlone * _minRowShare * Math.Min(
            Rows, schedule.BatchSize(schedule.Levels));
        var local = _oracle.Localize(schedule, _run.RowShare, stepAlone);
        if (_problem.Data.Rows.IsSpilled)
            DrawPool(plan.Cost - Rows, seed);

        _engine.StepSize = (float)plan.Step;
        _engine.Write(x, _x);
        _engine.Write(lossGradient, _gradient);
        for (long epoch = 0; epoch < EpochsPerCheck(schedule); epoch++)
            _epoch.Run(_x, local, _oracle, SplitMix.Derive(seed, epoch), HasFullBase(schedule) ? _gradient : null);

        float[] last = Read(_x);
        _objective!.CentreClasses(last, _preconditioners.Layout);
        return last;
    }

    public void Dispose()
    {
        _pool?.Dispose();
        _engine.Dispose();
    }

    private void Use(Objective objective)
    {
        if (ReferenceEquals(objective, _objective))
            return;
        _objective = objective;
        _preconditioner = null;
        _engine.SetObjective(objective.Loss, objective.Regularizer);
    }

    /// <summary>
    /// Where a few rows have most of the leverage, has batches drawn by importance, and returns the preconditioner with the leverage
    /// that is left. A schedule or a step that is given is meant for uniform batches, and the ranks of a cluster would disagree.
    /// Under MCP its smaller batches let columns of noise into the model.
    /// </summary>
    private Preconditioner WeighRows(Preconditioner preconditioner)
    {
        if (_onSample is null || _run.Workspace.Cluster.Size > 1
            || _problem.Options is not { Schedule: null, StepSize: null, HasSparsePenalty: false })
            return preconditioner;

        _preconditioners.Weigh(_importance ??= new ImportancePool(_problem.Data.Rows.Count));
        double share = _importance.Leverage / _importance.LeverageOfRows;
        _onSample.Terms = share <= MaxLeverageShareIfWeighed ? _importance : null;
        return _onSample.Terms is null ? preconditioner : preconditioner with { Leverage = Math.Max(1, share * preconditioner.Leverage) };
    }

    private float[] Read(TVector vector)
    {
        float[] host = GC.AllocateUninitializedArray<float>(_engine.Dimension);
        _engine.Read(vector, host);
        return host;
    }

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
        var batch = _poolSampler.Draw(
            rows.Count, (int)Math.Min(RowSampler.RowsInBudget(rows, _run.Workspace), 1 + (evaluations * _run.RowShare)), level: 0);
        int[] picked = batch.IsWhole ? [.. Enumerable.Range(0, rows.Count)] : batch.Rows.ToArray();
        Array.Sort(picked);
        _pool?.Dispose();
        _pool = rows.Gather(picked, chances: null, _run.Workspace.Poll);
        _engine.DrawFrom(_pool);
    }
}
