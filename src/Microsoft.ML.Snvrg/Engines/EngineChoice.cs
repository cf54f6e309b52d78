using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Engines;

/// <summary>Decides which engine runs a fit.</summary>
internal static class EngineChoice
{
    private const string FallbackAdvice = " To train on the CPU instead, set MLContext.FallbackToCpu.";

    /// <summary>The Torch package, or null for the Cpu engine. A run that cannot happen fails here, before it reads a row.</summary>
    /// <remarks>What an absent GPU means follows Microsoft.ML.TorchSharp: an error, unless the context allows the CPU.</remarks>
    public static ITorchPackage? Choose(SnvrgOptions options, TorchDevice device, Action<string> warn)
    {
        if (options.Engine == Engine.Cpu)
            return null;
        if (options.Engine == Engine.Torch)
            return Require("Engine.Torch", device, warn);
        if (options.HasModule)
            return Require("A TorchSharp module", device, warn);
        if (device.GpuDeviceId is null)
            return null;

        try
        {
            return Require("Training with MLContext.GpuDeviceId set", device with { FallbackToCpu = false }, warn);
        }
        catch (InvalidOperationException error) when (device.FallbackToCpu)
        {
            // Only the GPU called for libtorch, and on a CPU the Cpu engine is much the faster.
            warn(
                $"{error.Message.Replace(FallbackAdvice, "", StringComparison.Ordinal)} Training falls back to the CPU, "
                + "on the Cpu engine.");
            return null;
        }
    }

    /// <summary>Collective, among ranks that have chosen the same engine.</summary>
    public static bool AnyRankHasGpu(ITorchPackage? torch, TorchDevice device, ICluster cluster)
    {
        if (torch is null)
            return false;
        Span<double> found = [device.GpuDeviceId is not null && torch.Absence(device.GpuDeviceId) is null ? 1 : 0];
        cluster.Max(found);
        return found[0] > 0;
    }

    private static ITorchPackage Require(string neededBy, TorchDevice device, Action<string> warn)
    {
        var torch = TorchPackage.Load(neededBy);
        if (torch.Absence(device.GpuDeviceId) is not { } absence)
            return torch;
        if (!device.FallbackToCpu)
            throw new InvalidOperationException(absence + FallbackAdvice);
        warn($"{absence} Training falls back to the CPU.");
        return torch;
    }
}
