using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>Loads libtorch and finds the device.</summary>
internal static partial class LibTorch
{
    /// <summary>The one requirement that build/OldLibStdCxx.targets removes.</summary>
    private const string PatchedVersion = "GLIBCXX_3.4.32";

    /// <summary>
    /// Values of <c>GpuDeviceId</c> that name another device, which is then treated as a GPU in every way. Tests and benchmarks
    /// add them, to run the GPU's code and schedules where there is none.
    /// </summary>
    public static Dictionary<int, Device> StandIns { get; } = [];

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

    /// <summary>Why the device cannot be had, or null if it can.</summary>
    public static string? Absence(int? gpuDeviceId)
    {
        Load();
        if (gpuDeviceId is not int id || StandIns.ContainsKey(id))
            return null;

        int devices = cuda.is_available() ? cuda.device_count() : 0;
        if (devices == 0)
            return Invariant($"MLContext.GpuDeviceId is {id}, but libtorch finds no CUDA device. ")
                + "CUDA needs an NVIDIA driver and the package TorchSharp-cuda-linux or TorchSharp-cuda-windows.";
        return id >= 0 && id < devices
            ? null
            : Invariant($"MLContext.GpuDeviceId is {id}, but the CUDA devices are numbered from 0 to {devices - 1}.");
    }

    /// <summary>
    /// A backend on that GPU if it is there, and otherwise on the CPU. The core has already decided whether the CPU will do.
    /// </summary>
    public static Backend Open(int? gpuDeviceId) => Absence(gpuDeviceId) is null && gpuDeviceId is int id
        ? new Backend(StandIns.GetValueOrDefault(id) ?? new Device(DeviceType.CUDA, id), isGpu: true)
        : new Backend(CPU);

    /// <summary>Reads what the system's loader said about libtorch and about TorchSharp's own library; null is no complaint.</summary>
    public static string Explain(string? libTorchError, string? bindingError)
    {
        string[] complaints = $"{libTorchError}\n{bindingError}".Split('\n');
        if (Array.Find(
            complaints, line => MissingVersion().IsMatch(line) && !line.Contains(PatchedVersion, StringComparison.Ordinal)) is { } tooOld)
        {
            return "This system is too old for TorchSharp, which needs glibc 2.34 and the libstdc++ of GCC 12 (GLIBCXX_3.4.30), "
                + "as in Debian 12 and "
                + "Ubuntu 22.04. SnvrgPatchLibTorchSharp cannot help. Run in a newer system or container, or use Engine.Cpu. "
                + $"The loader said: {tooOld}";
        }

        if (libTorchError is not null)
        {
            return "libtorch did not load. "
                + "Add the package TorchSharp-cpu, TorchSharp-cuda-linux or TorchSharp-cuda-windows to the program; "
                + $"they serve linux-x64, win-x64 and osx-arm64, and this is {RuntimeInformation.RuntimeIdentifier}. "
                + $"The loader said: {libTorchError}";
        }

        if (Array.Find(complaints, line => line.Contains(PatchedVersion, StringComparison.Ordinal)) is { } complaint)
        {
            return "TorchSharp did not load, because it asks for a newer libstdc++ than this system has. Build the program with "
                + "-p:SnvrgPatchLibTorchSharp=true, or install the libstdc++ of GCC 13 or later. "
                + "Even the patched library needs glibc 2.34 and the "
                + $"libstdc++ of GCC 12. The loader said: {complaint}";
        }

        return $"libtorch loaded, but TorchSharp did not. Check that their versions belong together. {bindingError}".TrimEnd();
    }

    [GeneratedRegex(@"(GLIBC|GLIBCXX|CXXABI)_\d")]
    private static partial Regex MissingVersion();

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
