using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Snvrg.Engines;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>A trainer's access to the <see cref="MLContext"/> that made it.</summary>
internal sealed class Context
{
    // A host copies the device settings when it is registered, so later changes show on the root alone.
    private readonly IHostEnvironment _root;

    public Context(TrainCatalogBase.CatalogInstantiatorBase catalog, string name)
    {
        ArgumentNullException.ThrowIfNull(catalog);
        _root = CatalogUtils.GetEnvironment(catalog);
        Host = _root.Register(name);

        // Drawn once, so that every Fit of a trainer is the same run, whatever else the context does meanwhile.
        Seed = ((ulong)Host.Rand.Next() << 32) | (uint)Host.Rand.Next();
    }

    public IHost Host { get; }

    public ulong Seed { get; }

    public TorchDevice Device => new(Settings.GpuDeviceId, Settings.FallbackToCpu);

    public string TemporaryFolder => Settings.TempFilePath;

    private IHostEnvironmentInternal Settings => (IHostEnvironmentInternal)_root;

    /// <summary>Throws if the context has been cancelled, as AutoML does to a trial.</summary>
    public void ThrowIfCancelled() => Host.CheckAlive();

    public static void Inform(IChannel channel, string message) => channel.Info(MessageSensitivity.None, message);

    public static void Warn(IChannel channel, string message) => channel.Warning(MessageSensitivity.None, message);
}
