using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Sparse;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Epochs of sparse steps, where <see cref="SparseSchedule.Applies"/>. It keeps each row's scores and slopes from the full gradient.
/// </summary>
internal sealed class SparseEpochRunner : IEpochRunner
{
    private readonly Schedule _schedule;
    private readonly SparsePreconditionerBuilder _preconditioners;
    private readonly ImportancePool _pool;
    private readonly SparseEngine _engine;
    private readonly Epoch<SparseVector> _epoch;
    private readonly SparseVector _x;
    private readonly float[] _slopes;
    private (float[] Point, LossFunction Loss)? _slopesAt;
    private (float[] Point, Objective Objective, SparsePreconditioner Result)? _preconditioner;

    public SparseEpochRunner(LinearProblem problem)
    {
        var rows = problem.Data.Rows;
        Sample = problem.Sample.Rows == rows
            ? problem.Sample
            : new RowSample(new ScoredRows(rows, problem.Layout, problem.Workspace), Chances: null, 1.0 / rows.Count);
        _schedule = problem.Options.Schedule ?? SparseSchedule.Choose(rows.Count);
        _preconditioners = new SparsePreconditionerBuilder(Sample.Scored, problem.Layout, problem.Workspace);
        _pool = new ImportancePool(rows.Count);
        _engine = new SparseEngine(rows, _pool, problem.Layout, problem.Workspace);
        _epoch = new Epoch<SparseVector>(_engine);
        _x = _engine.NewVector();
        _slopes = Sample.Products.NewLines();
    }

    /// <summary>All the rows.</summary>
    public RowSample Sample { get; }

    /// <summary>
    /// Tuned on SMS, reuters and news20. The rows are weighed afresh for each epoch, so the diagonal can be older than a dense step's.
    /// </summary>
    public double StaleAfter => 0.3;

    public LossGradient Evaluate(float[] x, Objective objective)
    {
        double loss = Sample.Scale * FindSlopes(x, objective.Loss);
        return new LossGradient(loss, Sample.Moment<RowKernels.Plain>(_slopes));
    }

    public EpochPlan Plan(Objective objective, float[] x, float[] preconditionerPoint, double stepMultiplier)
    {
        if (_preconditioner is not { } built || built.Point != preconditionerPoint || !ReferenceEquals(built.Objective, objective))
            _preconditioner = (preconditionerPoint, objective, _preconditioners.Build(
                preconditionerPoint, objective.Loss, objective.Regularizer, Distance));

        var preconditioner = _preconditioner.Value.Result;
        _pool.Weigh(_preconditioners.RowCurvatures(x, objective.Loss), preconditioner.RowGains);
        double step = Math.Min(stepMultiplier, 1) * Math.Min(Distance(_pool.Leverage), preconditioner.Distance) / _schedule.StepsPerEpoch;
        return new EpochPlan(_schedule, step, _schedule.EvaluationsPerEpoch(Sample.Rows.Count), preconditioner.EffectiveWeights);
    }

    public float[] Run(EpochPlan plan, EvaluatedPoint from, ulong seed)
    {
        var (_, objective, preconditioner) = _preconditioner!.Value;
        if (_slopesAt is not { } held || held.Point != from.X || !held.Loss.Equals(objective.Loss))
            FindSlopes(from.X, objective.Loss);

        _engine.Begin(new SparseEpoch(
            objective.Loss, Sample.Scored.ScoresAt(from.X), _slopes, from.Gradient, preconditioner, plan.Schedule, (float)plan.Step));
        _epoch.Run(_x, plan.Schedule, _engine, SplitMix.Derive(seed, 0));
        return _engine.Read(_x, from.X);
    }

    public void Dispose()
    {
    }

    private double Distance(double leverage) => _schedule.StepsPerEpoch * SparseSchedule.ChooseStep(_schedule, leverage);

    /// <summary>Returns the weighted sum of the loss.</summary>
    private double FindSlopes(float[] x, LossFunction loss)
    {
        _slopesAt = (x, loss);
        return Sample.Scored.Differentiate(loss, LossPart.Slope, x, _slopes, withValue: true);
    }
}
