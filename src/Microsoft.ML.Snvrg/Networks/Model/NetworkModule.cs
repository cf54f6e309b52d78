namespace Microsoft.ML.Snvrg;

/// <summary>A TorchSharp module of your own, for a network trainer to train. Microsoft.ML.Snvrg.Torch makes one from a factory.</summary>
public abstract class NetworkModule
{
    private protected NetworkModule()
    {
    }

    /// <summary>The factory's type and assembly name, which a saved model holds.</summary>
    internal abstract string Factory { get; }
}
