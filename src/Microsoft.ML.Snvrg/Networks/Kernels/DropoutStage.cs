using System.Numerics;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Dropout in any layout. No mask is stored: whether a value is kept is a hash of the example's noise, the layer's index
/// and the value's index on the host, so it is the same in both passes, at both points and at every register width.
/// </summary>
internal sealed unsafe class DropoutStage(ImageLayout layout, float rate, int layerIndex) : Stage(layout.Shape.Size, layout.Shape.Size)
{
    private readonly uint[] _counters = [.. layout.HostIndices().Select(index => (uint)index * 0x9E3779B9), .. new uint[Simd.MaxLanes]];

    public override void Forward(in Tile tile, Rows input, Rows output) => Apply(tile, input, output);

    public override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta) => Apply(tile, delta, inputDelta);

    /// <summary>MurmurHash3's finalizer.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<uint> Hash(Vector<uint> bits)
    {
        bits = (bits ^ (bits >> 16)) * 0x85EBCA6B;
        bits = (bits ^ (bits >> 13)) * 0xC2B2AE35;
        return bits ^ (bits >> 16);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Apply(in Tile tile, Rows source, Rows destination)
    {
        var threshold = new Vector<uint>((uint)(rate * 4294967296.0));
        var gain = new Vector<float>(1 / (1 - rate));
        for (int example = 0; example < tile.Count; example++)
        {
            float* from = source[example], to = destination[example];
            if (tile.Noise.IsEmpty)
            {
                new Span<float>(from, InputSize).CopyTo(new Span<float>(to, InputSize));
                continue;
            }

            var key = new Vector<uint>((uint)SplitMix.Derive(tile.Noise[example], layerIndex));
            for (int i = 0; i < InputSize; i += Vector<float>.Count)
            {
                var kept = Vector.GreaterThanOrEqual(Hash(Vector.LoadUnsafe(ref _counters[i]) ^ key), threshold);
                ((Vector.Load(from + i) * gain) & Vector.AsVectorSingle(kept)).Store(to + i);
            }
        }
    }
}
