using System.Security.Cryptography;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>One <c>Fit</c> of a network trainer: it matches the network to the columns, makes the engine, and builds the model.</summary>
internal sealed class NetworkJob : IJob<NetworkModelParameters>
{
    private readonly SnvrgNetworkOptions _options;
    private readonly LearningTask _task;
    private readonly ITorchPackage? _torch;
    private readonly TorchDevice _device;
    private readonly Shape? _image;
    private readonly ImageAugmenter? _augmenter;
    private readonly RobustLoss? _robustLoss;

    // Exactly one of these is set.
    private readonly Architecture? _architecture;
    private readonly SavedModule? _module;

    /// <summary>Refuses a network or a starting model that does not fit the columns.</summary>
    public NetworkJob(SnvrgNetworkOptions options, InputColumns columns, ITorchPackage? torch, TorchDevice device)
    {
        _options = options;
        _task = columns.Task;
        _torch = torch;
        _device = device;
        _robustLoss = options.LossFamily.Name == UsualLoss ? null : new RobustLoss(options.LossFamily.Name, options.LossFamily.Loss);
        int outputs = _task == LearningTask.Multiclass ? columns.Classes : 1;
        if (Start is not null)
            CheckStart(Start, columns, outputs);

        _image = ((VectorDataViewType)columns.Features.Type).Dimensions is [var channels, var height, var width] ? new Shape(channels, height, width) : null;
        if (options.HasModule)
        {
            _module = Start?.Module!.Module ?? new SavedModule(options.Module!.Factory, columns.Width, outputs, State: default);
        }
        else
        {
            var network = options.Network ?? Start?.Network ?? Network.Mlp();
            if (network.InputShape is { } expected)
                CheckImage(expected, columns);
            _image = network.InputShape ?? _image;
            _architecture = new Architecture(network, columns.Width, outputs);
        }

        if (options.Augmentation == Augmentation.None)
            return;
        if (_image is not { } image)
            throw InputColumns.Refusal($"Augmentation needs images, and the feature column '{columns.Features.Name}' is a plain vector. Start the network from Network.Input(channels, height, width), or give the column those three dimensions.");
        _augmenter = new ImageAugmenter(image, options.Augmentation);
    }

    private NetworkModelParameters? Start => _options.InitialModel;

    private string UsualLoss => LossFamily.LikelihoodOf(_task).Name;

    public static NetworkModelParameters Fit(Context context, LearningTask task, SnvrgNetworkOptions options, IDataView input, IDataView? validation) =>
        new TrainerCore(context, task, options).Fit(input, validation, (columns, torch) => new NetworkJob(options, columns, torch, context.Device));

    public IEnumerable<(string Name, string Value)> Facts =>
    [
        ("the module", _module?.Factory ?? "none"),
        ("the starting model", Start is null ? "none" : $"hash {Convert.ToHexString(SHA256.HashData(Start.ToBytes()), 0, 8)}"),
    ];

    private static IEnumerable<int> LongSides(Shape shape) => new[] { shape.Channels, shape.Height, shape.Width }.Where(side => side > 1);

    private static void CheckMatch<T>(string what, T theirs, T ours, string remedy)
    {
        if (!Equals(theirs, ours))
            throw new ArgumentException(Invariant($"The starting model does not fit: {what} is {theirs} there and {ours} here. {remedy}"));
    }

    private void CheckImage(Shape expected, InputColumns columns)
    {
        string wanted = $"but the network reads images of {expected} (channels, rows, columns)";
        if (expected.Size != columns.Width)
            throw InputColumns.Refusal(Invariant($"The feature column '{columns.Features.Name}' has {columns.Width} values, {wanted}, which is {expected.Size}. Resize the images or change the network's input."));
        if (_image is { } found && !LongSides(found).SequenceEqual(LongSides(expected)))
            throw InputColumns.Refusal($"The feature column '{columns.Features.Name}' is {found}, {wanted}. Leave interleavePixelColors off in ExtractPixels, or change the network's input.");
    }

    private void CheckStart(NetworkModelParameters start, InputColumns columns, int outputs)
    {
        const string SamePipeline = "Transform the data with the fitted pipeline that the model was trained behind.";
        CheckMatch("the task", start.Task, _task, "Use the trainer that made it.");
        CheckMatch($"the length of '{columns.Features.Name}'", start.Width, columns.Width, SamePipeline);
        CheckMatch($"the number of classes in '{columns.Label.Name}'", start.Outputs, outputs, SamePipeline);
        if ((_options.Network?.Definition ?? _options.Module?.Factory) is { } layers)
            CheckMatch("the network", start.Network?.Definition ?? start.Module!.Module.Factory, layers, "Leave Network and Module null to take the model's.");
    }

    public (NetworkModelParameters Model, TrainingReport Report) Solve(TrainingRun run)
    {
        var (model, report) = Train(run);
        return (model, report.Loss.Length > 0 ? report : report with { Loss = UsualLoss });
    }

    private (NetworkModelParameters Model, TrainingReport Report) Train(TrainingRun run)
    {
        var data = run.Data;
        var workspace = run.Workspace;
        var checkpoint = new NetworkCheckpoint { HasGpuDefaults = run.OnGpu };
        if (data.OnlyClass is { } only)
            return Constant(run, only, ScalingFor(run, checkpoint));

        run.Resume(start: [], reader => checkpoint = NetworkCheckpoint.Read(reader, data.Width));
        var scaling = checkpoint.Scaling ??= ScalingFor(run, checkpoint);
        var balance = _options.BalancesClasses ? new ClassBalance(data) : null;
        var sparse = _image is null && _architecture is { HasWideFirstLayer: true } ? new SparseScaling(scaling) : null;
        var training = new ScaledExamples(data, scaling, balance, workspace) { SparseScaling = sparse };
        var heldOut = run.Validation is null ? null : new ScaledExamples(run.Validation, scaling, balance, workspace) { SparseScaling = sparse };
        var problem = new NetworkProblem(training, heldOut, scaling, IsWarmStart: Start is not null) { Augmenter = _augmenter };
        if (_architecture is null)
            return TrainModule(problem, run, checkpoint);
        return _torch is null
            ? TrainLayers(examples => new CpuNetworkEngine(_architecture, _task, examples, workspace.Team, workspace.Poll), problem, run, checkpoint)
            : TrainLayers(examples => _torch.Network(_architecture, _task, examples, workspace, _device), problem, run, checkpoint);
    }

    private Scaling ScalingFor(TrainingRun run, NetworkCheckpoint checkpoint)
    {
        if (Start is not null)
            return Start.Scaling;
        var estimator = new ScalingEstimator(run.Data, _image, run.Workspace) { ExpectsWildLabels = _robustLoss is not null };
        if (!_options.ScaleInputs)
            return estimator.LabelOnly();
        return checkpoint.HasVersion1Defaults ? estimator.Plain() : estimator.Robust(run.Warn);
    }

    private (NetworkModelParameters, TrainingReport) TrainModule(NetworkProblem problem, TrainingRun run, NetworkCheckpoint checkpoint)
    {
        using var engine = _torch!.Module(_module!, _task, problem.Training, StartSeed(run), run.Workspace, _device);
        var recipe = Recipe.Choose(_options.Given, run.Data.TotalRows, engine.Dimension, onGpu: checkpoint.HasGpuDefaults);
        var (best, report) = Train(engine, problem, recipe, run, engine.Start, checkpoint);
        engine.Buffers = best.Buffers;
        var trained = _module! with { State = engine.Export(best.Parameters) };
        return (new NetworkModelParameters(new ModuleModel(_task, trained, problem.Scaling), _torch), report);
    }

    private (NetworkModelParameters, TrainingReport) TrainLayers<TVector>(
        Func<IExamples, INetworkEngine<TVector>> createEngine, NetworkProblem problem, TrainingRun run, NetworkCheckpoint checkpoint)
        where TVector : class
    {
        var architecture = _architecture!;
        var layers = checkpoint.HasVersion1Defaults ? null : architecture;
        var recipe = Recipe.Choose(_options.Given, run.Data.TotalRows, architecture.ParameterCount, layers, problem.Training.Density, onGpu: checkpoint.HasGpuDefaults);
        float[] start = Start?.BuiltIn!.Parameters.ToArray()
            ?? Initialize(architecture, run, zeroOutputLayer: _task == LearningTask.Regression, recipe.Rule == StepRule.Muon ? Muon.StartScale : 1);

        bool isUntuned = _options.Given.AreNone && _robustLoss is null;
        bool isUntunedTable = isUntuned && _image is null && Start is null && problem.Validation is null && !checkpoint.HasVersion1Defaults;
        var differences = isUntunedTable && _options.ScaleInputs ? InputDifferences.Find(problem.Training, architecture, run) : null;
        problem = problem with { Training = problem.Training with { Differences = differences } };
        var (best, report) = isUntunedTable
            ? new TableTraining<TVector>(createEngine, architecture, problem, _options, run, checkpoint).Solve(recipe, start)
            : TrainOnce();
        return (ModelOf(architecture, differences?.Fold(best.Parameters, architecture.Layers[0]) ?? best.Parameters, problem.Scaling), report);

        (Candidate, TrainingReport) TrainOnce()
        {
            using var engine = createEngine(problem.Training);
            return Train(engine, problem, recipe, run, start, checkpoint);
        }
    }

    private (Candidate Best, TrainingReport Report) Train<TVector>(
        INetworkEngine<TVector> engine, NetworkProblem problem, Recipe recipe, TrainingRun run, float[] start, NetworkCheckpoint checkpoint)
        where TVector : class => _robustLoss is { } loss
        ? new RobustTraining<TVector>(engine, problem, _options, run, checkpoint).Solve(loss, recipe, weightDecayIsGiven: _options.WeightDecay is not null, start)
        : new NetworkSolver<TVector>(engine, problem, recipe, _options, run, start, checkpoint).Solve();

    // The streams from 0 up are the ranks'.
    private static ulong StartSeed(TrainingRun run) => SplitMix.Derive(run.Seed, -1);

    /// <summary>Random parameters. With an output layer of zeros, a regression starts from the labels' mean and keeps to a constant label exactly.</summary>
    private static float[] Initialize(Architecture architecture, TrainingRun run, bool zeroOutputLayer, double scale = 1)
    {
        float[] parameters = architecture.Initialize(StartSeed(run), scale);
        if (zeroOutputLayer)
            parameters.AsSpan(architecture.Layers[^1].WeightOffset).Clear();
        return parameters;
    }

    /// <summary>A model that gives the only class the odds of Laplace's rule of succession. A module's place is taken by a bare output layer.</summary>
    private (NetworkModelParameters, TrainingReport) Constant(TrainingRun run, int only, Scaling scaling)
    {
        var architecture = _architecture ?? new Architecture(Network.Input(), _module!.Width, _module.Outputs);
        float[] parameters = Initialize(architecture, run, zeroOutputLayer: true);
        double odds = run.Data.TotalRows + 1.0;
        if (_task == LearningTask.Binary)
            parameters[^1] = (float)Math.Log(only == 1 ? odds : 1 / odds);
        else
            parameters[architecture.Layers[^1].BiasOffset + only] = (float)Math.Log(odds);

        var report = new TrainingReport { StopReason = StopReason.SingleClass, Objective = Math.Log(1 + ((run.Data.ClassWeights.Length - 1) / odds)) };
        return (ModelOf(architecture, parameters, scaling), report);
    }

    private NetworkModelParameters ModelOf(Architecture architecture, float[] parameters, Scaling scaling) =>
        new(new NetworkModel(_task, architecture, parameters, scaling));
}
