using Microsoft.ML.Snvrg.Networks;

namespace Microsoft.ML.Snvrg.Engines;

/// <summary>The Torch engine on a user's module. Its vectors hold the parameters that are not frozen.</summary>
internal interface IModuleEngine : INetworkEngine<DeviceVector>
{
    /// <summary>The parameters that the module started with.</summary>
    float[] Start { get; }

    /// <summary>The <see cref="SavedModule.State"/> of the module with these parameters and the engine's present buffers.</summary>
    byte[] Export(ReadOnlySpan<float> parameters);
}
