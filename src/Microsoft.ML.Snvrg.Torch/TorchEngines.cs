using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Linear;
using Microsoft.ML.Snvrg.Torch.Modules;
using Microsoft.ML.Snvrg.Torch.Networks;
using Microsoft.ML.Snvrg.Torch.Scoring;

namespace Microsoft.ML.Snvrg.Torch;

/// <summary>This package as the core sees it. The core finds it by this name.</summary>
internal sealed class TorchEngines : ITorchPackage
{
    public string? Absence(int? gpuDeviceId) => LibTorch.Absence(gpuDeviceId);

    public ILinearEngine<DeviceVector> Linear(RowStore rows, Layout layout, Workspace workspace, TorchDevice device) =>
        Start(device, workspace, backend => new TorchLinearEngine(rows, layout, backend, workspace));

    public INetworkEngine<DeviceVector> Network(
        Architecture architecture, LearningTask task, IExamples examples, Workspace workspace, TorchDevice device) =>
        Start(device, workspace, backend =>
        {
            backend.Own(new KernelSettings());
            var rows = ExampleRows.For(examples, workspace.Poll);
            return new TorchNetworkEngine(new LayerModel(architecture, rows, backend), task, rows, backend, workspace);
        });

    public IModuleEngine Module(
        SavedModule module, LearningTask task, IExamples examples, ulong seed, Workspace workspace, TorchDevice device)
    {
        var state = module.State.IsEmpty ? null : ModuleState.Read(module);
        return Start(device, workspace, backend =>
        {
            backend.Own(new KernelSettings());
            var user = new UserModule(module, state, seed, backend);
            user.AgreeAcross(workspace.Cluster);
            return new TorchModuleEngine(new DifferentiableModule(user, backend), task, examples, backend, workspace);
        });
    }

    public IModuleScorer Scorer(SavedModule module) => new TorchModuleScorer(module);

    private static T Start<T>(TorchDevice device, Workspace workspace, Func<Backend, T> build) =>
        LibTorch.Open(device.GpuDeviceId).Build(backend =>
    {
        // Loading libtorch cannot be cancelled, and nor can the check of oneDNN that may come next.
        workspace.Poll();
        backend.Own(new ThreadCount(workspace.Team.Size));
        return build(backend);
    });
}
