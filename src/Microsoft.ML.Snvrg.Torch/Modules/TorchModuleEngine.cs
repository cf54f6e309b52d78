using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>The Torch engine for networks, on a user's module.</summary>
internal sealed class TorchModuleEngine(
    DifferentiableModule model, LearningTask task, IExamples examples, Backend backend, Workspace workspace)
    : TorchNetworkEngine(model, task, new ExampleRows(examples), backend, workspace), IModuleEngine
{
    public float[] Start { get; } = model.Parameters.Download<float>().ToArray();

    public byte[] Export(ReadOnlySpan<float> parameters) => model.Export(parameters);
}
