using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Tests.Support;

/// <summary>
/// libtorch's lazy device, as a stand-in for a GPU. It computes real values, on the CPU, but its memory cannot be read in
/// place and it refuses operands on the host.
/// </summary>
internal static unsafe class LazyDevice
{
    private const int Id = 1000;
    private const DeviceType Type = (DeviceType)17;

    public static Device Device => LibTorch.StandIns[Start()];

    /// <summary>Returns the <c>GpuDeviceId</c> that names it, or skips the test.</summary>
    public static int Start()
    {
        if (LibTorch.StandIns.ContainsKey(Id))
            return Id;

        nint library = NativeLibrary.Load("torch_cpu", typeof(torch).Assembly, searchPath: null);
        Skip.IfNot(
            NativeLibrary.TryGetExport(library, "_ZN5torch4lazy22InitTorchScriptBackendEv", out nint start),
            "The lazy device is started by its name in Linux's libtorch.");
        ((delegate* unmanaged<void>)start)();
        LibTorch.StandIns[Id] = new Device(Type, 0);
        return Id;
    }
}
