using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Trainers;
using Architecture = Microsoft.ML.Snvrg.Networks.Model.Architecture;
using Workspace = Microsoft.ML.Snvrg.Compute.Workspace;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>
/// Stands in for the Torch package, so that the solver's side of modules is tested without libtorch. A factory's name is a
/// network's definition. A module has two buffers: the steps that it has taken, and a running mean of the rows' numbers.
/// </summary>
internal sealed class FakeTorch : ITorchPackage
{
    /// <summary>The step, counted over undone ones too, that turns the iterate and the buffers to NaN.</summary>
    public long RuinedStep { get; init; } = -1;

    public static float[] BuffersOf(Fitted fitted) =>
        MemoryMarshal.Cast<byte, float>(fitted.Model.Module.Module.State.Span)[^2..].ToArray();

    public Fitted Fit(SnvrgNetworkRegressionTrainer.Options options, ToyRow[] rows)
    {
        var ml = new MLContext(1);
        var context = new Context(ml.Regression.Trainers, "test");
        TrainingReport report = null;
        (options.LabelColumnName, options.NumberOfThreads, options.OnCompleted) = ("Number", 1, made => report = made);

        // The core would look for the real package if it knew of the module.
        var hosting = SnvrgOptions.Snapshot(options);
        (hosting.Module, hosting.InitialModel) = (null, null);
        var view = ml.View(rows, 3);
        var model = new TrainerCore(context, LearningTask.Regression, hosting).Fit(view, null, (columns, _, cluster) =>
            new NetworkJob(options, columns, this, default, cluster));
        return new Fitted(StockTransformers.Regression(context, model, view.Schema, options), report);
    }

    public IModuleEngine Module(
        SavedModule module, LearningTask task, IExamples examples, ulong seed, Workspace workspace, TorchDevice device)
    {
        var architecture = ArchitectureOf(module);
        float[] state = module.State.IsEmpty
            ? [.. architecture.Initialize(seed), 0, 0]
            : MemoryMarshal.Cast<byte, float>(module.State.Span).ToArray();
        return new ModuleEngine(new CpuNetworkEngine(architecture, task, examples, workspace.Team, workspace.Poll), RuinedStep)
        {
            Start = state[..^2],
            Buffers = state[^2..],
        };
    }

    public IModuleScorer Scorer(SavedModule module)
    {
        var parameters = MemoryMarshal.Cast<byte, float>(module.State.Span)[..^2];
        return new Scoring(new NetworkModel(LearningTask.Regression, ArchitectureOf(module), parameters, Scaling.None(module.Width)));
    }

    public string Absence(int? gpuDeviceId) => throw new NotSupportedException();

    public ILinearEngine<DeviceVector> Linear(RowStore rows, Layout layout, Workspace workspace, TorchDevice device) =>
        throw new NotSupportedException();

    public INetworkEngine<DeviceVector> Network(
        Architecture architecture, LearningTask task, IExamples examples, Workspace workspace, TorchDevice device) =>
        throw new NotSupportedException();

    private static Architecture ArchitectureOf(SavedModule module) => new(new Network(module.Factory), module.Width, module.Outputs);

    internal sealed class NamedModule(string factory) : NetworkModule
    {
        internal override string Factory => factory;
    }

    private sealed class Scoring(NetworkModel model) : IModuleScorer
    {
        public void Score(ReadOnlySpan<float> features, Span<float> outputs) =>
            new CompiledModel(model).CreateScorer().Score(features, outputs);
    }

    private sealed class Wrapped(AlignedBuffer buffer) : DeviceVector
    {
        public AlignedBuffer Buffer => buffer;
    }

    private sealed class ModuleEngine(CpuNetworkEngine cpu, long ruinedStep) : IModuleEngine
    {
        private long _steps;

        public float[] Start { get; init; }

        public float[] Buffers { get; set; }

        public ImageAugmenter Augmenter { get => cpu.Augmenter; set => cpu.Augmenter = value; }

        public Losses.LossFunction Loss { get => cpu.Loss; set => cpu.Loss = value; }

        public int Dimension => cpu.Dimension;

        public int Count => cpu.Count;

        public byte[] Export(ReadOnlySpan<float> parameters) => MemoryMarshal.AsBytes<float>([.. parameters, .. Buffers]).ToArray();

        public void Step(DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment, in NetworkStep step)
        {
            bool ruined = _steps++ == ruinedStep;
            cpu.Step(Of(x), Of(estimate), Of(firstMoment), Of(secondMoment), ruined ? step with { Rate = float.NaN } : step);
            Buffers[0] += ruined ? float.NaN : 1;
        }

        public void Gradient(in Batch batch, DeviceVector x, DeviceVector estimate)
        {
            Buffers[1] += 0.1f * (batch[0] - Buffers[1]);
            cpu.Gradient(batch, Of(x), Of(estimate));
        }

        public void Correct(
            in Batch batch, DeviceVector x, DeviceVector reference, DeviceVector coarse, float damping, DeviceVector estimate) =>
            cpu.Correct(batch, Of(x), Of(reference), Of(coarse), damping, Of(estimate));

        public (double Sum, long Count) TakeTrainingLoss() => cpu.TakeTrainingLoss();

        public (double Loss, double Error) Validate(DeviceVector x, IExamples examples, Action poll, ScoreSink sink) =>
            cpu.Validate(Of(x), examples, poll, sink);

        public void Read(DeviceVector source, Span<float> destination) => cpu.Read(Of(source), destination);

        public void Write(ReadOnlySpan<float> source, DeviceVector destination) => cpu.Write(source, Of(destination));

        public DeviceVector NewVector() => new Wrapped(cpu.NewVector());

        public void Copy(DeviceVector source, DeviceVector destination) => cpu.Copy(Of(source), Of(destination));

        public void Dispose() => cpu.Dispose();

        private static AlignedBuffer Of(DeviceVector vector) => ((Wrapped)vector).Buffer;
    }
}
