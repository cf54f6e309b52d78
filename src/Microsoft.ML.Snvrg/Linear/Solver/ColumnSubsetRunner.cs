using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Epochs on the Cpu engine and a copy of some columns. The other weights must be zero, and it reports no reason to move them.
/// </summary>
internal sealed class ColumnSubsetRunner : IEpochRunner
{
    private readonly LinearProblem _problem;
    private readonly Layout _layout;
    private readonly List<RowStore> _copies = [];
    private readonly DenseEpochRunner<float[]> _runner;

    // The runner knows these by reference, so each is converted once.
    private (Objective Whole, Objective Part)? _objective;
    private (float[] Whole, float[] Part)? _preconditionerPoint;

    /// <summary>Collective.</summary>
    public ColumnSubsetRunner(LinearProblem problem, int[] columns)
    {
        _problem = problem;
        _layout = problem.Layout with { Columns = columns.Length };
        Columns = columns;
        try
        {
            var workspace = problem.Workspace;
            foreach (var source in new[] { problem.Data.Rows, problem.WideSample.Rows }.Distinct())
                _copies.Add(ColumnSelection.Copy(source, columns, workspace));
            Span<double> values = [_copies[0].ValueCount];
            workspace.Cluster.Sum(values);

            var scored = new ScoredRows(_copies[^1], _layout, workspace) { KeepsScores = problem.WideSample.Scored.KeepsScores };
            var sample = problem.WideSample with { Scored = scored };
            var preconditioners = new PreconditionerBuilder(
                sample, _layout, problem.Data.TotalRows, values[0] / problem.Data.TotalRows, Select(problem.Rarity), workspace);
            _runner = DenseEpochRunner<float[]>.On(new CpuLinearEngine(_copies[0], _layout, workspace), problem, preconditioners);
        }
        catch
        {
            _copies.ForEach(copy => copy.Dispose());
            throw;
        }
    }

    public int[] Columns { get; }

    public RowSample Sample => _problem.Sample;

    public double StaleAfter => _runner.StaleAfter;

    public LossGradient Evaluate(float[] x, Objective objective)
    {
        var loss = _runner.Evaluate(Select(x), Select(objective));
        return loss with { Gradient = Expand(loss.Gradient, isGradient: true) };
    }

    public EpochPlan Plan(Objective objective, float[] x, float[] preconditionerPoint, double stepMultiplier)
    {
        if (_preconditionerPoint?.Whole != preconditionerPoint)
            _preconditionerPoint = (preconditionerPoint, Select(preconditionerPoint));
        return _runner.Plan(Select(objective), Select(x), _preconditionerPoint.Value.Part, stepMultiplier);
    }

    public float[] Run(EpochPlan plan, EvaluatedPoint from, ulong seed) =>
        Expand(_runner.Run(plan, Select(from.X), Select(from.Loss.Gradient), seed), isGradient: false);

    public void Dispose()
    {
        _runner.Dispose();
        _copies.ForEach(copy => copy.Dispose());
    }

    private Objective Select(Objective objective)
    {
        if (!ReferenceEquals(_objective?.Whole, objective))
            _objective = (objective, objective with
            {
                Regularizer = objective.Regularizer.With(Select(objective.Regularizer.L2), Select(objective.Regularizer.PenaltyScale)),
            });
        return _objective!.Value.Part;
    }

    /// <summary>Takes these columns and the bias from a vector of one output or of all.</summary>
    private float[] Select(float[] vector)
    {
        var whole = _problem.Layout;
        int outputs = vector.Length / whole.Stride;
        float[] part = new float[outputs * _layout.Stride];
        for (int output = 0; output < outputs; output++)
        {
            Span<float> from = whole.Output(vector, output), to = _layout.Output(part, output);
            for (int k = 0; k < Columns.Length; k++)
                to[k] = from[Columns[k]];
            to[_layout.Bias] = from[whole.Bias];
        }

        return part;
    }

    /// <summary>The other columns get zero or, in a gradient, what is zero once they are centred.</summary>
    private float[] Expand(float[] part, bool isGradient)
    {
        var whole = _problem.Layout;
        float[] vector = new float[whole.Length];
        for (int output = 0; output < whole.Outputs; output++)
        {
            Span<float> from = _layout.Output(part, output), to = whole.Output(vector, output);
            if (isGradient)
                TensorPrimitives.Multiply(_problem.Coordinates.Mean, from[_layout.Bias], to);
            for (int k = 0; k < Columns.Length; k++)
                to[Columns[k]] = from[k];
            to[whole.Bias] = from[_layout.Bias];
        }

        return vector;
    }
}
