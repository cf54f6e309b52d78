namespace Microsoft.ML.Snvrg;

/// <summary>What does the arithmetic of training. Both engines train the same model.</summary>
public enum Engine
{
    /// <summary>
    /// <see cref="Torch"/> if <see cref="MLContext.GpuDeviceId"/> names a GPU that is there or the network is a TorchSharp module, else
    /// <see cref="Cpu"/>.
    /// </summary>
    Auto,

    /// <summary>Managed code on all the cores. It needs no native library.</summary>
    Cpu,

    /// <summary>TorchSharp, on CUDA or on the CPU. It needs the package Microsoft.ML.Snvrg.Torch.</summary>
    Torch,
}
