using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The Torch engine on a user's module. Its vectors hold the parameters that are not frozen.</summary>
internal interface IModuleEngine : INetworkEngine<DeviceVector>
{
    /// <summary>The parameters that the module started with.</summary>
    float[] Start { get; }

    /// <summary>The <see cref="Model.SavedModule.State"/> of the module with these parameters and the engine's present buffers.</summary>
    byte[] Export(ReadOnlySpan<float> parameters);
}
