namespace Microsoft.ML.Snvrg.Engines;

/// <summary>Decides which engine runs a fit.</summary>
internal static class EngineChoice
{
    /// <summary>The Torch package, loaded and checked, or null for the Cpu engine.</summary>
    public static ITorchPackage? Choose(SnvrgOptions options, TorchDevice device, Action<string> warn)
    {
        string? neededBy = options switch
        {
            { Engine: Engine.Cpu } => null,
            { Engine: Engine.Torch } => "Engine.Torch",
            { HasModule: true } => "A TorchSharp module",
            _ => device.GpuDeviceId is null ? null : "Training with MLContext.GpuDeviceId set (unless Engine is Cpu)",
        };
        var torch = neededBy is null ? null : TorchPackage.Load(neededBy);
        torch?.Check(device, warn);
        return torch;
    }
}
