using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Pooling of [row][column][channel] images, with channels in the lanes. A pixel's last register may spill into the next
/// pixel: going forward that one is written later, and going backward the spilt lanes add zero.
/// </summary>
internal abstract class PoolStage : Stage
{
    protected PoolStage(PoolLayer pool, Shape input)
        : base(input.Size, pool.Transform(input).Size)
    {
        var (image, output) = (new ImageLayout(input, Planar: false), pool.Transform(input));
        Channels = input.Channels;
        Windows = Table.Of(1, output.Height, output.Width, (_, row, column) => image.Offset(0, row * pool.Stride, column * pool.Stride));
        Members = Table.Of(1, pool.Size, pool.Size, image.Offset);
    }

    public override long Cost => (long)OutputSize * Members.Length;

    protected int Channels { get; }

    /// <summary>Where each output pixel's window starts in the input.</summary>
    protected int[] Windows { get; }

    /// <summary>The pixels of a window, from its start.</summary>
    protected int[] Members { get; }
}

/// <inheritdoc/>
internal sealed unsafe class MaxPoolStage<T>(PoolLayer pool, Shape shape) : PoolStage(pool, shape)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, Rows input, Rows output)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = input[example] + Windows[pixel] + channel;
                    var largest = T.Load(window);
                    foreach (int member in Members)
                        largest = T.Max(largest, T.Load(window + member));
                    largest.Store(output[example] + (pixel * Channels) + channel);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta)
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
                    var unclaimed = T.Load(delta[example] + from) & Lanewise.First<T>(Channels - channel);
                    foreach (int member in Members)
                    {
                        var won = T.Equal(T.Load(x + window + member), largest);
                        (T.Load(dx + window + member) + (unclaimed & won)).Store(dx + window + member);
                        unclaimed = T.Except(unclaimed, won);
                    }
                }
            }
        }
    }
}

/// <inheritdoc/>
internal sealed unsafe class AveragePoolStage<T>(PoolLayer pool, Shape shape) : PoolStage(pool, shape)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, Rows input, Rows output)
    {
        var share = T.Broadcast(1f / Members.Length);
        for (int example = 0; example < tile.Count; example++)
        {
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = input[example] + Windows[pixel] + channel;
                    T sum = default;
                    foreach (int member in Members)
                        sum += T.Load(window + member);
                    (sum * share).Store(output[example] + (pixel * Channels) + channel);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta)
    {
        var share = T.Broadcast(1f / Members.Length);
        for (int example = 0; example < tile.Count; example++)
        {
            new Span<float>(inputDelta[example], InputSize).Clear();
            for (int pixel = 0; pixel < Windows.Length; pixel++)
            {
                for (int channel = 0; channel < Channels; channel += T.Lanes)
                {
                    float* window = inputDelta[example] + Windows[pixel] + channel;
                    var each = share * (T.Load(delta[example] + (pixel * Channels) + channel) & Lanewise.First<T>(Channels - channel));
                    foreach (int member in Members)
                        (T.Load(window + member) + each).Store(window + member);
                }
            }
        }
    }
}
