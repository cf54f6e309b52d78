using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>What the Torch engines share: each vector is one flat tensor on the device, in host order.</summary>
internal abstract class TensorEngine(Backend backend, int dimension) : IEngine<DeviceVector>
{
    public abstract int Count { get; }

    public int Dimension => dimension;

    /// <summary>libtorch picks its kernels by the device and the processor, and splits its sums by the threads.</summary>
    public bool RoundsAlikeOnEveryRank => false;

    public abstract bool WantsBatchesAhead { get; }

    protected Backend Backend => backend;

    public abstract void Announce(Span<Batch> batches);

    public abstract void Gradient(in Batch batch, DeviceVector x, DeviceVector estimate);

    public abstract void Correct(
        in Batch batch, DeviceVector x, DeviceVector reference, DeviceVector coarse, float damping, DeviceVector estimate);

    public DeviceVector NewVector()
    {
        using var scope = Backend.Enter();
        return new TensorVector(backend.Own(backend.Zeros(ScalarType.Float32, dimension)));
    }

    public void Copy(DeviceVector source, DeviceVector destination) => Values(destination).copy_(Values(source));

    public void Read(DeviceVector source, Span<float> destination)
    {
        using var scope = Backend.Enter();
        Values(source).Download<float>().CopyTo(destination);
    }

    public void Write(ReadOnlySpan<float> source, DeviceVector destination)
    {
        using var scope = Backend.Enter();
        Values(destination).copy_(backend.Upload(source));
    }

    public void Dispose() => backend.Dispose();

    public static Tensor Values(DeviceVector vector) => ((TensorVector)vector).Values;

    private sealed class TensorVector(Tensor values) : DeviceVector
    {
        public Tensor Values => values;
    }
}
