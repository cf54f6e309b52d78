using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Engines;

/// <summary>What Microsoft.ML.Snvrg.Torch offers this package, which does not reference it.</summary>
internal interface ITorchPackage
{
    /// <summary>Loads libtorch and looks for a GPU. Returns why it cannot be had, or null if it can or none is asked for.</summary>
    /// <exception cref="InvalidOperationException">libtorch does not load.</exception>
    string? Absence(int? gpuDeviceId);

    ILinearEngine<DeviceVector> Linear(RowStore rows, Layout layout, Workspace workspace, TorchDevice device);

    INetworkEngine<DeviceVector> Network(
        Architecture architecture, LearningTask task, IExamples examples, Workspace workspace, TorchDevice device);

    /// <summary>An engine for a user's module.</summary>
    /// <param name="module">Says how to make the module and, unless its state is empty, what to load into it.</param>
    /// <param name="task">Decides the loss.</param>
    /// <param name="examples">The rows.</param>
    /// <param name="seed">Decides the module's initial parameters.</param>
    /// <param name="workspace">The run's resources.</param>
    /// <param name="device">Where to run.</param>
    IModuleEngine Module(SavedModule module, LearningTask task, IExamples examples, ulong seed, Workspace workspace, TorchDevice device);

    /// <summary>Rebuilds a trained module for scoring. It creates no type that is not a declared factory.</summary>
    /// <exception cref="InvalidDataException">The factory cannot be found or is not one, or the state does not fit its module.</exception>
    IModuleScorer Scorer(SavedModule module);
}

/// <summary>Where the context asks the Torch engine to run.</summary>
/// <param name="GpuDeviceId">The CUDA device, or null for the CPU.</param>
/// <param name="FallbackToCpu">Whether the CPU will do if that device is not there.</param>
internal readonly record struct TorchDevice(int? GpuDeviceId, bool FallbackToCpu);
