using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Engines;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>Loads libtorch and finds the device.</summary>
internal static class LibTorch
{
    /// <summary>TorchSharp blames every failure on a missing libtorch. This names the real cause.</summary>
    public static void Load()
    {
        try
        {
            InitializeDeviceType(DeviceType.CPU);
        }
        catch (Exception error) when (error is TypeInitializationException or NotSupportedException or DllNotFoundException)
        {
            throw new InvalidOperationException(Explain(LoaderError("torch_cpu"), LoaderError("LibTorchSharp")), error);
        }
    }

    /// <summary>Applies the rule of Microsoft.ML.TorchSharp, and also minds which of several devices was asked for.</summary>
    public static Device Choose(TorchDevice wanted, Action<string>? warn = null)
    {
        Load();
        if (wanted.GpuDeviceId is not int id)
            return CPU;
        int devices = cuda.is_available() ? cuda.device_count() : 0;
        if (id >= 0 && id < devices)
            return new Device(DeviceType.CUDA, id);

        string absence = devices == 0
            ? Invariant($"MLContext.GpuDeviceId is {id}, but libtorch finds no CUDA device. CUDA needs an NVIDIA driver and the package TorchSharp-cuda-linux or TorchSharp-cuda-windows.")
            : Invariant($"MLContext.GpuDeviceId is {id}, but the CUDA devices are numbered from 0 to {devices - 1}.");
        if (!wanted.FallbackToCpu)
            throw new InvalidOperationException($"{absence} To train on the CPU instead, set MLContext.FallbackToCpu.");
        warn?.Invoke($"{absence} Training falls back to the CPU.");
        return CPU;
    }

    /// <summary>Reads what the system's loader said about libtorch and about TorchSharp's own library; null is no complaint.</summary>
    public static string Explain(string? libTorchError, string? bindingError)
    {
        if (libTorchError is not null)
        {
            return "libtorch did not load. Add the package TorchSharp-cpu, TorchSharp-cuda-linux or TorchSharp-cuda-windows to the program; "
                + $"they serve linux-x64, win-x64 and osx-arm64, and this is {RuntimeInformation.RuntimeIdentifier}. The loader said: {libTorchError}";
        }

        if (bindingError?.Split('\n').FirstOrDefault(line => line.Contains("GLIBCXX_", StringComparison.Ordinal)) is { } complaint)
        {
            return "TorchSharp did not load, because it asks for a newer libstdc++ than this system has. Build the program with "
                + $"-p:SnvrgPatchLibTorchSharp=true, or install the libstdc++ of GCC 13 or later. The loader said: {complaint}";
        }

        return $"libtorch loaded, but TorchSharp did not. Check that their versions belong together. {bindingError}".TrimEnd();
    }

    private static string? LoaderError(string library)
    {
        try
        {
            NativeLibrary.Load(library, typeof(torch).Assembly, searchPath: null);
            return null;
        }
        catch (Exception error) when (error is DllNotFoundException or BadImageFormatException)
        {
            return error.Message;
        }
    }
}
