using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// A device, and the owner of all that a run keeps on it. Every other tensor dies with the <see cref="Scope"/> that it was made in.
/// </summary>
/// <param name="device">Where the tensors are.</param>
/// <param name="isGpu">Whether to work as suits a GPU. It is set for a stand-in too: see <see cref="LibTorch.StandIns"/>.</param>
internal sealed class Backend(Device device, bool isGpu = false) : IDisposable
{
    /// <summary>4 MB of floats, about a processor's cache. Chosen by hand.</summary>
    private const int CpuPieceValues = 1 << 20;

    /// <summary>64 MB of floats, so that a kernel outlasts its launch. Chosen by hand.</summary>
    private const int GpuPieceValues = 1 << 24;

    private readonly List<IDisposable> _owned = [];

    public Device Device => device;

    public bool IsGpu { get; } = isGpu || device.type != DeviceType.CPU;

    public DeviceMemory Memory { get; init; } = DeviceMemory.Of(device);

    /// <summary>About how many values the largest temporary may hold.</summary>
    public int PieceValues => IsGpu ? GpuPieceValues : CpuPieceValues;

    /// <summary>Builds something that will own this backend. If that fails, nothing is left behind.</summary>
    public T Build<T>(Func<Backend, T> build)
    {
        try
        {
            using var scope = Enter();
            return build(this);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Opens a scope in which autograd works, whatever mode the caller's thread is in.</summary>
    public static Scope Enter() => new(NewDisposeScope(), inference_mode(false));

    /// <summary>An uninitialised tensor on the host, to be filled through <see cref="Tensors.Span"/> and uploaded.</summary>
    public static Tensor HostTensor(ScalarType type, params ReadOnlySpan<long> shape) => empty(shape, type, CPU);

    public T Own<T>(T resource)
        where T : IDisposable
    {
        (resource as Tensor)?.DetachFromDisposeScope();
        _owned.Add(resource);
        return resource;
    }

    /// <summary>Frees something before the run ends.</summary>
    public void Release(IDisposable? resource)
    {
        // Tensor.Equals compares values, so List.Remove will not do.
        _owned.RemoveAll(owned => ReferenceEquals(owned, resource));
        resource?.Dispose();
    }

    public Tensor Zeros(ScalarType type, params ReadOnlySpan<long> shape) => zeros(shape, type, device);

    /// <summary>
    /// Queues a copy to the device and does not wait for it. That takes pinned memory, which libtorch lends from a
    /// pool and does not reuse until the copy is done.
    /// </summary>
    public Tensor Upload(Tensor host)
    {
        if (!IsGpu)
            return host;
        var source = device.type == DeviceType.CUDA ? host.pin_memory() : host;
        return source.to(device, copy: true, non_blocking: true);
    }

    public Tensor Upload(ReadOnlySpan<float> values)
    {
        var host = HostTensor(ScalarType.Float32, values.Length);
        values.CopyTo(host.Span<float>());
        return Upload(host);
    }

    /// <summary>Uploads row numbers as the 64-bit integers that indexing takes.</summary>
    public Tensor Upload(ReadOnlySpan<int> rows)
    {
        var host = HostTensor(ScalarType.Int64, rows.Length);
        System.Numerics.Tensors.TensorPrimitives.ConvertChecked(rows, host.Span<long>());
        return Upload(host);
    }

    /// <summary>Whether rows of this size may stay on the device, beside the vectors of a model of this dimension.</summary>
    public bool TryPlaceRows(long bytes, int dimension, Workspace workspace)
    {
        // On the CPU the copy is paid from the budget itself, out of the share for a draw that rows in memory do not need.
        return IsGpu ? bytes <= workspace.ResidentBytes && Memory.TryPlace(bytes, dimension) : bytes <= workspace.SampleBytes;
    }

    public void Dispose()
    {
        for (int i = _owned.Count - 1; i >= 0; i--)
            _owned[i].Dispose();
        _owned.Clear();
    }

    /// <summary>Frees the tensors made since it was opened, and puts the thread's grad mode back.</summary>
    internal readonly struct Scope(DisposeScope tensors, IDisposable mode) : IDisposable
    {
        public DisposeScope Tensors => tensors;

        public void Dispose()
        {
            tensors.Dispose();
            mode.Dispose();
        }
    }
}
