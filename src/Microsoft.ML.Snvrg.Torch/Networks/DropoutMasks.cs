using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>
/// Dropout masks as a function of a seed. TorchSharp has no CUDA generator but the process's own, so this uses none:
/// each position has a fixed random odd key, and a mask is the top bits of the keys times one random odd number.
/// </summary>
internal sealed class DropoutMasks
{
    private readonly Tensor _keys;

    /// <param name="capacity">The most values in a mask.</param>
    /// <param name="backend">The device.</param>
    public DropoutMasks(long capacity, Backend backend)
    {
        var host = Backend.HostTensor(ScalarType.Int32, capacity);
        var random = new SplitMix(0);
        foreach (ref int key in host.Span<int>())
            key = (int)random.Next() | 1;
        _keys = backend.Own(backend.Upload(host));
    }

    /// <summary>
    /// Zeroes each value with probability <paramref name="rate"/>, and divides the rest by 1 − rate. The points in a row share a mask.
    /// </summary>
    public Tensor Apply(Tensor values, float rate, ulong seed, int points = 1)
    {
        using Scalar multiplier = (int)seed | 1;
        using Scalar threshold = (int)(int.MinValue + (rate * (double)uint.MaxValue));
        var kept = _keys.narrow(0, 0, values.NumberOfElements / points).mul(multiplier).ge(threshold);
        var mask = kept.@float().Scale(1 / (1.0 - rate)).view(values.size(0), 1, -1);
        return values.reshape(values.size(0), points, -1).mul(mask).reshape(values.shape);
    }
}
