using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Planning;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>One <c>Fit</c> or <c>FitPath</c> of a linear trainer: it prepares the problem, makes the solver, and runs the plan.</summary>
internal sealed class LinearJob : IJob<TrainedModels>
{
    private const int MaxPathLength = 1000;

    private readonly SnvrgLinearOptions _options;
    private readonly InputColumns _columns;
    private readonly LinearModel? _start;
    private readonly int _pathLength;
    private readonly ITorchPackage? _torch;
    private readonly TorchDevice _device;

    private LinearJob(
        SnvrgLinearOptions options, InputColumns columns, LinearModel? start, int pathLength, ITorchPackage? torch, TorchDevice device)
    {
        _options = options;
        _columns = columns;
        _start = start;
        _pathLength = pathLength;
        _torch = torch;
        _device = device;
        CheckSizes();
    }

    public IEnumerable<(string Name, string Value)> Facts =>
    [
        ("the starting model", _start is null
            ? "absent"
            : Invariant($"given (its parameters sum to {_start.Parameters.Sum(value => (double)value)})")),
        ("the length of the path", Invariant($"{_pathLength}")),
    ];

    /// <summary>Trains one model.</summary>
    public static LinearModel Fit(
        Context context, SnvrgLinearOptions options, IDataView input, IDataView? validation, LinearModel? start) =>
        Run(context, options, input, validation, start, pathLength: 0).Points[0].Model;

    /// <summary>Trains a path of models, and makes a transformer of each with <paramref name="wrap"/>.</summary>
    public static PenaltyPath<TTransformer> FitPath<TTransformer>(
        Context context,
        SnvrgLinearOptions options,
        IDataView input,
        IDataView? validation,
        int length,
        Func<LinearModel, DataViewSchema, TTransformer> wrap)
    {
        OptionRange.Between(length, 2, MaxPathLength);
        if (!options.HasSparsePenalty || options.PenaltyStrength == 0)
            throw new InvalidOperationException(
                "A path needs a penalty that gives exact zeros. "
                + "Set Penalty to L1, Mcp, Scad or LogSum, and leave PenaltyStrength null or positive.");

        var (points, best, _, _) = Run(context, options, input, validation, start: null, length);
        return new PenaltyPath<TTransformer>(
            [.. points.Select(point => new PathPoint<TTransformer>(
                wrap(point.Model, input.Schema), point.Strength, point.Model.FeaturesUsed, point.Criterion, point.Reason))],
            best);
    }

    public (TrainedModels Model, TrainingReport Report) Solve(TrainingRun run)
    {
        using var checkpoint = LinearCheckpoint.Open(run, _options, _start);
        using var problem = new LinearProblem(run, _options);
        checkpoint.Adopt(problem, isPath: _pathLength > 0);
        using var solver = CreateSolver(problem, checkpoint, _torch, _device);

        var trained = _pathLength > 0 ? new LinearPath(problem, solver).Run(_pathLength) : FitOne(problem, solver, checkpoint.Origin);
        var report = FitReport.Of(trained, problem, solver);
        if (report.StopReason != StopReason.TimeLimit)
            solver.SaveCheckpoint();
        return (trained, report);
    }

    private static TrainedModels Run(
        Context context, SnvrgLinearOptions options, IDataView input, IDataView? validation, LinearModel? start, int pathLength) =>
        new TrainerCore(context, options.Task, options).Fit(input, validation, (columns, torch, _) =>
            new LinearJob(options, columns, start, pathLength, torch, context.Device));

    private TrainedModels FitOne(LinearProblem problem, ISubproblemSolver solver, float[]? start)
    {
        start ??= _start is null ? null : problem.Coordinates.FromModel(_start);
        var steps = new FitSteps(problem, solver, _options.PenaltyStrength, ProgressRange.Whole, problem.Validation);
        var fit = new LinearFit(problem, steps, _options.Family).Run(start);
        var calibration = fit.Calibrate();
        return new TrainedModels(
            [new ScoredModel(fit.ToModel(calibration), fit.Used.Strength, fit.Solution.Reason)], Best: 0, fit, calibration);
    }

    public static SubproblemSolver CreateSolver(
        LinearProblem problem, LinearCheckpoint checkpoint, ITorchPackage? torch = null, TorchDevice device = default)
    {
        var workingSets = torch is null && problem.Options.HasSparsePenalty ? new WorkingSets(problem) : null;
        return new SubproblemSolver(
            new EpochRunners(CreateRunner(problem, torch, device), workingSets, problem, checkpoint), problem, checkpoint);
    }

    private static IEpochRunner CreateRunner(LinearProblem problem, ITorchPackage? torch, TorchDevice device)
    {
        if (torch is not null)
            return DenseEpochRunner<DeviceVector>.On(torch.Linear(problem.Data.Rows, problem.Layout, problem.Workspace, device), problem);
        return SparseSchedule.Applies(problem)
            ? new SparseEpochRunner(problem)
            : DenseEpochRunner<float[]>.On(new CpuLinearEngine(problem.Data.Rows, problem.Layout, problem.Workspace), problem);
    }

    private void CheckSizes()
    {
        int width = _columns.Width, outputs = _columns.Outputs;
        if ((width + 1L) * outputs > Limits.LinearParameters)
            throw InputColumns.Refusal(
                $"The {width} slots of '{_columns.Features.Name}' times {outputs} classes exceed the limit of {Limits.LinearParameters} "
                + "weights. Hash the features into fewer slots.");
        if (_start is null)
            return;
        if (_start.Width != width || _start.Biases.Length != outputs)
        {
            throw new ArgumentException(
                $"The starting model has {_start.Width} features and {_start.Biases.Length} scores, but this data needs {width} (column "
                + $"'{_columns.Features.Name}') and {outputs}. Start from a model of the same pipeline.");
        }

        if (!_start.Parameters.All(float.IsFinite))
            throw new ArgumentException("The starting model holds NaN or infinity. Train without it.");
    }
}
