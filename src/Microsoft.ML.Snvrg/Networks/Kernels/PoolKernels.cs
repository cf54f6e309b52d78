using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Pooling of [row][column][channel] images, with channels in the lanes. A pixel's last register may spill into the next
/// pixel: going forward that one is written later, and going backward the spilt lanes add zero.
/// </summary>
internal abstract class PoolKernel : LayerKernel
{
    /// <summary>The layer is a <see cref="PoolLayer"/>, or else its one window is the whole image.</summary>
    protected PoolKernel(Layer layer, Shape input)
        : base(input.Size, layer.Transform(input).Size)
    {
        var image = new ImageLayout(input, Planar: false);
        var output = layer.Transform(input);
        var pool = layer as PoolLayer;
        var (down, across) = pool?.Stride ?? default;
        Channels = input.Channels;
        Windows = Table.Of(1, output.Height, output.Width, (_, row, column) => image.Offset(0, row * down, column * across));
        WindowPixels = Table.Of(1, pool?.Size.Height ?? input.Height, pool?.Size.Width ?? input.Width, image.Offset);
    }

    public override long Cost => (long)OutputSize * WindowPixels.Length;

    protected int Channels { get; }

    /// <summary>Where each output pixel's window starts in the input.</summary>
    protected int[] Windows { get; }

    /// <summary>The pixels of a window, from its start.</summary>
    protected int[] WindowPixels { get; }
}

/// <inheritdoc/>
internal sealed unsafe class MaxPoolKernel<T>(PoolLayer pool, Shape shape) : PoolKernel(pool, shape)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = input[example] + Windows[pixel] + channel;
                    var largest = T.Load(window);
                    foreach (int offset in WindowPixels)
                        largest = T.Max(largest, T.Load(window + offset));
                    largest.Store(output[example] + (pixel * Channels) + channel);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example], dx = inputDelta[example];
            new Span<float>(dx, InputSize).Clear();
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    int from = (pixel * Channels) + channel, window = Windows[pixel] + channel;
                    var largest = T.Load(output[example] + from);
                    var unassigned = T.Load(delta[example] + from) & Lanewise.First<T>(Channels - channel);
                    foreach (int offset in WindowPixels)
                    {
                        var isMax = T.Equal(T.Load(x + window + offset), largest);
                        (T.Load(dx + window + offset) + (unassigned & isMax)).Store(dx + window + offset);
                        unassigned = T.Except(unassigned, isMax);
                    }
                }
            }
        }
    }
}

/// <inheritdoc/>
internal sealed unsafe class AveragePoolKernel<T>(Layer pool, Shape shape) : PoolKernel(pool, shape)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        var share = T.Broadcast(1f / WindowPixels.Length);
        for (int example = 0; example < tile.Count; example++)
        {
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = input[example] + Windows[pixel] + channel;
                    T sum = default;
                    foreach (int offset in WindowPixels)
                        sum += T.Load(window + offset);
                    (sum * share).Store(output[example] + (pixel * Channels) + channel);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        var share = T.Broadcast(1f / WindowPixels.Length);
        for (int example = 0; example < tile.Count; example++)
        {
            new Span<float>(inputDelta[example], InputSize).Clear();
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = inputDelta[example] + Windows[pixel] + channel;
                    var each = share * (T.Load(delta[example] + (pixel * Channels) + channel) & Lanewise.First<T>(Channels - channel));
                    foreach (int offset in WindowPixels)
                        (T.Load(window + offset) + each).Store(window + offset);
                }
            }
        }
    }
}
