using System.Security.Cryptography;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Tables;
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
    private readonly bool _isEarlierRun;

    // Exactly one of these is set.
    private readonly Architecture? _architecture;
    private readonly SavedModule? _module;

    /// <summary>Refuses a network or a starting model that does not fit the columns.</summary>
    public NetworkJob(SnvrgNetworkOptions options, InputColumns columns, ITorchPackage? torch, TorchDevice device, ICluster cluster)
    {
        _options = options;
        _task = columns.Task;
        _torch = torch;
        _device = device;
        int outputs = _task == LearningTask.Multiclass ? columns.Classes : 1;
        if (Start is not null)
            CheckStart(Start, columns, outputs);

        _image = ((VectorDataViewType)columns.Features.Type).Dimensions is [var channels, var height, var width]
            ? new Shape(channels, height, width)
            : null;
        if (options.HasModule)
        {
            _module = Start?.Module!.Module ?? new SavedModule(options.Module!.Factory, columns.Width, outputs, State: default);
        }
        else
        {
            var named = options.Network ?? Start?.Network;
            bool isTable = named is null && _image is null && options.Recipe != NetworkRecipe.Paper;
            _isEarlierRun = CheckpointFile.IsOfEarlierRun(options.CheckpointPath, cluster) && isTable;
            var network = named ?? (isTable && !_isEarlierRun ? Network.Table() : Network.Mlp());
            if (network.InputShape is { } expected)
                CheckImage(expected, columns);
            if (network.IsForSignals)
                CheckSignal(network.InputShape!.Value, columns);
            _image = network.IsTable ? null : network.InputShape ?? _image;
            _architecture = new Architecture(network, columns.Width, outputs);
        }

        if (options.Augmentation != Augmentation.None && _image is null)
            throw InputColumns.Refusal(
                $"Augmentation needs images, and the feature column '{columns.Features.Name}' is a plain vector. "
                + "Start the network from Network.Input(channels, height, width), or give the column those three dimensions.");
    }

    public bool TakesMissingValues => _architecture is { Network.IsTable: true };

    private NetworkModelParameters? Start => _options.InitialModel;

    public static NetworkModelParameters Fit(
        Context context, LearningTask task, SnvrgNetworkOptions options, IDataView input, IDataView? validation) =>
        new TrainerCore(context, task, options).Fit(input, validation, (columns, torch, cluster) =>
            new NetworkJob(options, columns, torch, context.Device, cluster));

    public IEnumerable<(string Name, string Value)> Facts =>
    [
        ("the module", _module?.Factory ?? "none"),
        ("the starting model", Start is null ? "none" : $"hash {Convert.ToHexString(SHA256.HashData(Start.ToBytes()), 0, 8)}"),
        .. _isEarlierRun ? [(RunIdentity.EarlierRun, "kept")] : Array.Empty<(string, string)>(),
    ];

    private static IEnumerable<int> LongSides(Shape shape) => new[] { shape.Channels, shape.Height, shape.Width }.Where(side => side > 1);

    private static void CheckMatch<T>(string what, T theirs, T ours, string remedy)
    {
        if (!Equals(theirs, ours))
            throw new ArgumentException(Invariant($"The starting model does not fit: {what} is {theirs} there and {ours} here. {remedy}"));
    }

    /// <summary>Readings that come one moment after another have the right size, and would train without an error.</summary>
    private static void CheckSignal(Shape expected, InputColumns columns)
    {
        if (((VectorDataViewType)columns.Features.Type).Dimensions is [> 1 and var first, > 1 and var second] && first != expected.Channels)
            throw InputColumns.Refusal(
                Invariant($"The feature column '{columns.Features.Name}' is {first} x {second}, but the network reads signals of ")
                + Invariant($"{expected.Channels} x {expected.Width} (channels, length). Put each channel's values together."));
    }

    private void CheckImage(Shape expected, InputColumns columns)
    {
        string wanted = $"but the network reads images of {expected} (channels, rows, columns)";
        if (expected.Size != columns.Width)
            throw InputColumns.Refusal(
                Invariant($"The feature column '{columns.Features.Name}' has {columns.Width} values, {wanted}, which is {expected.Size}. ")
                + "Resize the images or change the network's input.");
        if (_image is { } found && !LongSides(found).SequenceEqual(LongSides(expected)))
            throw InputColumns.Refusal(
                $"The feature column '{columns.Features.Name}' is {found}, {wanted}. "
                + "Leave interleavePixelColors off in ExtractPixels, or change the network's input.");
    }

    private void CheckStart(NetworkModelParameters start, InputColumns columns, int outputs)
    {
        const string SamePipeline = "Transform the data with the fitted pipeline that the model was trained behind.";
        CheckMatch("the task", start.Task, _task, "Use the trainer that made it.");
        CheckMatch(
            "the log link",
            start.Table?.HasLogLink ?? start.Scaling.HasLogLink,
            _options.Family.HasLogLink,
            "Give a TweediePower to both runs or to neither.");
        CheckMatch($"the length of '{columns.Features.Name}'", start.Width, columns.Width, SamePipeline);
        if (start.Module is not null)
            CheckMatch($"the number of classes in '{columns.Label.Name}'", start.Outputs, outputs, SamePipeline);
        if ((_options.Network?.Definition ?? _options.Module?.Factory) is { } layers)
            CheckMatch(
                "the network",
                start.Network?.Definition ?? start.Module!.Module.Factory,
                layers,
                "Leave Network and Module null to take the model's.");
    }

    public (NetworkModelParameters Model, TrainingReport Report) Solve(TrainingRun run)
    {
        var workspace = run.Workspace;
        var work = new NetworkRun(_options, run, _image, _architecture);
        if (run.Data.OnlyClass is { } only)
            return Constant(run, only, work);
        if (_architecture is not { } layers)
        {
            var (state, ofModule) = work.TrainModule(rows => _torch!.Module(_module!, _task, rows, work.StartSeed, workspace, _device));
            return (new NetworkModelParameters(new ModuleModel(_task, _module! with { State = state }, work.Scaling), _torch!), ofModule);
        }

        if (layers.Network.IsTable)
        {
            var (table, ofTable) = _torch is null
                ? work.TrainTable((own, rows, some) => new CpuNetworkEngine(own, _task, rows, some.Team, some.Poll), isLight: true)
                : work.TrainTable((own, rows, some) => _torch.Network(own, _task, rows, some, _device), isLight: false);
            return (new NetworkModelParameters(table), ofTable);
        }

        var (parameters, report) = _torch is null
            ? work.TrainLayers(layers, rows => new CpuNetworkEngine(layers, _task, rows, workspace.Team, workspace.Poll))
            : work.TrainLayers(layers, rows => _torch.Network(layers, _task, rows, workspace, _device));
        return (ModelOf(layers, parameters, work.Scaling), report);
    }

    /// <summary>
    /// A model that gives the only class the odds of Laplace's rule of succession. A module's place is taken by a bare output layer.
    /// </summary>
    private (NetworkModelParameters, TrainingReport) Constant(TrainingRun run, int only, NetworkRun work)
    {
        var architecture = work.Encoding is { } encoding ? new Architecture(Network.Mlp(1), encoding.WidthWithoutRamps, run.Data.Outputs)
            : _architecture ?? new Architecture(Network.Input(), _module!.Width, _module.Outputs);
        float[] parameters = architecture.Initialize(work.StartSeed);
        parameters.AsSpan(architecture.Layers[^1].WeightOffset).Clear();
        double odds = run.Data.TotalRows + 1.0;
        if (_task == LearningTask.Binary)
            parameters[^1] = (float)Math.Log(only == 1 ? odds : 1 / odds);
        else
            parameters[architecture.Layers[^1].BiasOffset + only] = (float)Math.Log(odds);

        var report = new TrainingReport
        {
            StopReason = StopReason.SingleClass,
            Objective = Math.Log(1 + ((run.Data.ClassWeights.Length - 1) / odds)),
        };
        var scaling = work.Encoding is null ? work.Scaling : InputGains.First(work.Scaling, work.Encoding, architecture.InputWidth);
        var model = new NetworkModel(_task, architecture, parameters, scaling);
        var table = work.Encoding is null
            ? null
            : new TableModel(work.Encoding, [model], [1], new float[run.Data.Outputs], HasLogLink: false);
        return (table is null ? new(model) : new(table), report with { Loss = _options.Family.Name });
    }

    private NetworkModelParameters ModelOf(Architecture architecture, float[] parameters, Scaling scaling) =>
        new(new NetworkModel(_task, architecture, parameters, scaling));
}
