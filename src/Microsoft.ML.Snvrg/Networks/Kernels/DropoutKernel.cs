using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Dropout in any layout. No mask is stored: whether a value is kept is a hash of the example's noise, the layer's index
/// and the value's index on the host, so it is the same in both passes, at both points and at every register width.
/// </summary>
internal sealed unsafe class DropoutKernel<T>(ImageLayout layout, float rate, int layerIndex)
    : LayerKernel(layout.Shape.Size, layout.Shape.Size)
    where T : unmanaged, ISimd<T>
{
    /// <summary>2³² over the golden ratio, which spreads consecutive indices evenly (Fibonacci hashing).</summary>
    private const uint GoldenRatio = 0x9E3779B9;

    private readonly uint[] _counters = [.. layout.HostIndices().Select(index => (uint)index * GoldenRatio), .. new uint[Simd.MaxLanes]];

    public override void Forward(in Tile tile, MatrixView input, MatrixView output) => Apply(tile, input, output);

    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta) =>
        Apply(tile, delta, inputDelta);

    /// <summary>MurmurHash3's finalizer.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Hash(T bits)
    {
        bits = T.MultiplyIntegers(bits ^ (bits >>> 16), T.BroadcastBits(unchecked((int)0x85EBCA6B)));
        bits = T.MultiplyIntegers(bits ^ (bits >>> 13), T.BroadcastBits(unchecked((int)0xC2B2AE35)));
        return bits ^ (bits >>> 16);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Apply(in Tile tile, MatrixView source, MatrixView destination)
    {
        var threshold = T.BroadcastBits((int)(uint)(rate * (uint.MaxValue + 1.0)));
        var scale = T.Broadcast(1 / (1 - rate));
        for (int example = 0; example < tile.Count; example++)
        {
            float* from = source[example], to = destination[example];
            if (tile.Noise.IsEmpty)
            {
                new Span<float>(from, InputSize).CopyTo(new Span<float>(to, InputSize));
                continue;
            }

            var key = T.BroadcastBits((int)SplitMix.Derive(tile.Noise[example], layerIndex));
            fixed (uint* counters = _counters)
            {
                for (int i = 0; i < InputSize; i += T.Lanes)
                {
                    var dropped = T.LessUnsigned(Hash(T.Load((float*)counters + i) ^ key), threshold);
                    T.Except(T.Load(from + i) * scale, dropped).Store(to + i);
                }
            }
        }
    }
}
