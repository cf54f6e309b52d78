using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>All that the three linear trainers do, but for the type of their model.</summary>
/// <param name="context">The context.</param>
/// <param name="task">The kind of label.</param>
/// <param name="options">A checked copy of the options.</param>
/// <param name="wrap">Makes the transformer from a model, the training schema and its columns.</param>
internal sealed class LinearTrainerCore<TTransformer>(
    Context context, LearningTask task, SnvrgLinearOptions options, Func<LinearModel, DataViewSchema, InputColumns, TTransformer> wrap)
{
    private readonly TrainerCore _core = new(context, task, options);

    public SchemaShape GetOutputSchema(SchemaShape inputSchema) => _core.GetOutputSchema(inputSchema);

    public TTransformer Fit(IDataView input, IDataView? validation, LinearModel? start) =>
        Fit(input, validation, start, pathLength: 0, (run, columns) =>
        {
            var fitted = new LinearFit(run, options.PenaltyStrength, (0, 1)).Run();
            return (wrap(run.ToModel(fitted), input.Schema, columns), run.Finish(fitted));
        });

    public PenaltyPath<TTransformer> FitPath(IDataView input, IDataView? validation, int length)
    {
        OptionRange.Between(length, 2, 1000);
        if (options.Penalty is Penalty.None or Penalty.Saturating || options.PenaltyStrength == 0)
            throw new InvalidOperationException("A path needs a penalty that gives exact zeros. Set Penalty to L1, Mcp, Scad or LogSum, and leave PenaltyStrength null or positive.");

        return Fit(input, validation, start: null, length, (run, columns) =>
        {
            var path = new LinearPath(run).Run(length);
            int best = path.IndexOf(path.MinBy(point => point.Criterion));
            var report = run.Finish(path[best].Fitted);
            if (path.Count(point => point.Fitted.Solution.Reason == StopReason.PassLimit) is > 0 and var unfinished)
                run.Warn($"{unfinished} of the path's {path.Count} models ran out of passes before they converged. Raise MaximumNumberOfPasses or Tolerance.");
            var points = path.ConvertAll(point => new PathPoint<TTransformer>(
                wrap(point.Model, input.Schema, columns), point.Fitted.Tuning.Strength, point.Model.FeaturesUsed, point.Criterion, point.Fitted.Solution.Reason));
            return (new PenaltyPath<TTransformer>(points, best), points[^1].StopReason == StopReason.TimeLimit ? report with { StopReason = StopReason.TimeLimit } : report);
        });
    }

    private TResult Fit<TResult>(IDataView input, IDataView? validation, LinearModel? start, int pathLength, Func<LinearRun, InputColumns, (TResult, TrainingReport)> solve) =>
        _core.Fit(input, validation, (columns, torch) =>
        {
            Check(columns, start);
            return new Job<TResult>(
                run =>
                {
                    WarnOfSmallWeights(run);
                    using var linear = new LinearRun(run, options, start, (problem, journal) => CreateSolver(problem, journal, run, torch));
                    return solve(linear, columns);
                },
                ("the starting model", start is null ? "absent" : Invariant($"given (its parameters sum to {start.Biases.Concat(start.Weights.SelectMany(w => w)).Sum(w => (double)w)})")),
                ("the length of the path", Invariant($"{pathLength}")));
        });

    private IStageSolver CreateSolver(LinearProblem problem, Journal journal, TrainingRun run, ITorchPackage? torch) => torch is null
        ? new StageSolver<float[]>(new CpuLinearEngine(run.Data.Rows, problem.Layout, run.Workspace), problem, options, run, journal)
        : new StageSolver<DeviceVector>(torch.Linear(run.Data.Rows, problem.Layout, run.Workspace, context.Device), problem, options, run, journal);

    private void Check(InputColumns columns, LinearModel? start)
    {
        int outputs = task == LearningTask.Multiclass ? columns.Classes : 1;
        if ((columns.Width + 1L) * outputs > Limits.LinearParameters)
            throw InputColumns.Refusal($"The {columns.Width} slots of '{columns.Features.Name}' times {outputs} classes exceed the limit of {Limits.LinearParameters} weights. Hash the features into fewer slots.");
        if (start is null)
            return;
        if (start.Width != columns.Width || start.Biases.Length != outputs)
        {
            throw new ArgumentException(
                $"The starting model has {start.Width} features and {start.Biases.Length} scores, but this data needs {columns.Width} (column '{columns.Features.Name}') and {outputs}. Start from a model of the same pipeline.");
        }

        if (!start.Weights.Append(start.Biases).All(values => Array.TrueForAll(values, float.IsFinite)))
            throw new ArgumentException("The starting model holds NaN or infinity. Train without it.");
    }

    private void WarnOfSmallWeights(TrainingRun run)
    {
        if (options.L2Regularization is null && run.Data.TotalWeight < 0.01 * run.Data.TotalRows)
        {
            run.Warn(Invariant(
                $"The weights in '{options.ExampleWeightColumnName}' count as only {run.Data.TotalWeight:G3} rows, of {run.Data.TotalRows}, so the default strengths are high. Scale the weights to average 1, or give the strengths."));
        }
    }
}
