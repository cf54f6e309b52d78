using System.Collections.Concurrent;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// How much room a GPU has for rows. It allocates nothing to find out, since libtorch would keep the allocation in its cache.
/// </summary>
/// <param name="freeBytes">Asks the driver.</param>
internal sealed unsafe class DeviceMemory(Func<long> freeBytes)
{
    /// <summary>What the rows must leave free for activations and for the libraries' workspaces. Chosen by hand.</summary>
    private const long Headroom = 1L << 30;

    /// <summary>
    /// Counted for a linear run of two levels, which holds more than a network's: 9 in the solver, 5 in the step and up to 10 temporaries.
    /// </summary>
    private const int VectorsPerRun = 24;

    private static readonly ConcurrentDictionary<int, DeviceMemory> CudaDevices = new();

    private readonly Lock _gate = new();

    // Rows that have been freed stay in libtorch's cache, which the driver counts as used but the next rows can have.
    private long _cachedBytes;

    public static DeviceMemory Of(Device device) => device.type == DeviceType.CUDA
        ? CudaDevices.GetOrAdd(Math.Max(0, device.index), index => new DeviceMemory(() => AskCudaDriver(index)))
        : new DeviceMemory(() => long.MaxValue / 2);

    /// <summary>Whether rows of this size fit beside the vectors of a model of this dimension. If so, they are counted as placed.</summary>
    public bool TryPlace(long bytes, int dimension)
    {
        lock (_gate)
        {
            long reserved = Headroom + ((long)VectorsPerRun * sizeof(float) * dimension);
            if (bytes + reserved > freeBytes() + _cachedBytes)
                return false;
            _cachedBytes = Math.Max(0, _cachedBytes - bytes);
            return true;
        }
    }

    public void Freed(long bytes)
    {
        lock (_gate)
            _cachedBytes += bytes;
    }

    /// <summary>
    /// The free bytes, from the driver's own library, whose name is the same for every version of CUDA. 0 if it does not say.
    /// </summary>
    private static long AskCudaDriver(int index)
    {
        if (!NativeLibrary.TryLoad(OperatingSystem.IsWindows() ? "nvcuda.dll" : "libcuda.so.1", out nint driver))
            return 0;

        var init = (delegate* unmanaged<uint, int>)NativeLibrary.GetExport(driver, "cuInit");
        var getDevice = (delegate* unmanaged<int*, int, int>)NativeLibrary.GetExport(driver, "cuDeviceGet");
        var retainContext = (delegate* unmanaged<nint*, int, int>)NativeLibrary.GetExport(driver, "cuDevicePrimaryCtxRetain");
        var releaseContext = (delegate* unmanaged<int, int>)NativeLibrary.GetExport(driver, "cuDevicePrimaryCtxRelease_v2");
        var pushContext = (delegate* unmanaged<nint, int>)NativeLibrary.GetExport(driver, "cuCtxPushCurrent_v2");
        var popContext = (delegate* unmanaged<nint*, int>)NativeLibrary.GetExport(driver, "cuCtxPopCurrent_v2");
        var getMemory = (delegate* unmanaged<nuint*, nuint*, int>)NativeLibrary.GetExport(driver, "cuMemGetInfo_v2");

        // Each call returns 0 for success. The primary context is the one that libtorch uses.
        int device;
        nint context;
        if (init(0) != 0 || getDevice(&device, index) != 0 || retainContext(&context, device) != 0)
            return 0;

        nuint free = 0;
        if (pushContext(context) == 0)
        {
            nuint total;
            if (getMemory(&free, &total) != 0)
                free = 0;
            _ = popContext(&context);
        }

        _ = releaseContext(device);
        return (long)free;
    }
}
