using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Group normalisation (Wu and He, 2018) of [pixel][channel] images, with channels in the lanes, alone or fused with ReLU.
/// <code>
/// parameters: [scales] [biases]
/// scratch:    [means] [inverse deviations] [mean of scale · delta] [mean of scale · delta · normalised value]
/// </code>
/// Each part has a value for every channel, in whole registers; a group's statistic is repeated for its channels. A pixel's
/// last register may spill into the next pixel, which is written later.
/// </summary>
internal sealed unsafe class GroupNormKernel<T>(GroupNormLayer layer, Shape shape, bool rectified) : LayerKernel(shape.Size, shape.Size)
    where T : unmanaged, ISimd<T>
{
    private readonly int _channels = shape.Channels;
    private readonly int _pitch = Simd.RoundUp(shape.Channels, T.Lanes);

    /// <summary>Three sweeps.</summary>
    public override long Cost => 3L * InputSize;

    public override int ParameterCount => 2 * _channels;

    public override int ParameterLength => 2 * _pitch;

    public override int ScratchLength => 4 * _pitch;

    public override void MapParameters(Span<int> positions)
    {
        for (int channel = 0; channel < _channels; channel++)
        {
            positions[channel] = ParameterOffset + channel;
            positions[_channels + channel] = ParameterOffset + _pitch + channel;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        float* scales = tile.Parameters + ParameterOffset, biases = scales + _pitch;
        float* means = tile.Scratch, inverses = means + _pitch;
        var least = T.Broadcast(rectified ? 0 : float.NegativeInfinity);
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example], y = output[example];
            Measure(x, means, inverses);
            for (nint pixel = 0, end = InputSize; pixel < end; pixel += _channels)
            {
                for (nint c = 0; c < _channels; c += T.Lanes)
                {
                    var normalised = (T.Load(x + pixel + c) - T.Load(means + c)) * T.Load(inverses + c);
                    var value = (normalised * T.Load(scales + c)) + T.Load(biases + c);
                    T.ZeroWhereLess(value, value, least).Store(y + pixel + c);
                }
            }
        }
    }

    /// <summary>Leaves arbitrary values in the gradient's padding, which <see cref="ChunkGradient"/> masks.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        float* scales = tile.Parameters + ParameterOffset,
            scaleGradient = tile.Gradient + ParameterOffset,
            biasGradient = scaleGradient + _pitch;
        float* means = tile.Scratch, inverses = means + _pitch, meanDeltas = inverses + _pitch, meanProducts = meanDeltas + _pitch;
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example], dy = delta[example];
            if (rectified)
                ReluKernel<T>.Mask(output[example], dy, dy, InputSize);
            Measure(x, means, inverses);
            for (nint c = 0; c < _channels; c += T.Lanes)
            {
                T deltas = default, products = default, mean = T.Load(means + c);
                for (nint i = c, end = c + InputSize; i < end; i += _channels)
                {
                    deltas += T.Load(dy + i);
                    products.AddProduct(T.Load(dy + i), T.Load(x + i) - mean);
                }

                products *= T.Load(inverses + c);
                (T.Load(biasGradient + c) + deltas).Store(biasGradient + c);
                (T.Load(scaleGradient + c) + products).Store(scaleGradient + c);
                (T.Load(scales + c) * deltas).Store(meanDeltas + c);
                (T.Load(scales + c) * products).Store(meanProducts + c);
            }

            if (inputDelta.IsEmpty)
                continue;

            AverageOverGroups(meanDeltas);
            AverageOverGroups(meanProducts);
            for (nint pixel = 0, end = InputSize; pixel < end; pixel += _channels)
            {
                for (nint c = 0; c < _channels; c += T.Lanes)
                {
                    var inverse = T.Load(inverses + c);
                    var normalised = (T.Load(x + pixel + c) - T.Load(means + c)) * inverse;
                    var centred = (T.Load(scales + c) * T.Load(dy + pixel + c)) - T.Load(meanDeltas + c);
                    (inverse * (centred - (normalised * T.Load(meanProducts + c)))).Store(inputDelta[example] + pixel + c);
                }
            }
        }
    }

    /// <summary>Two sweeps, since one would lose the variance of values that lie far from zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Measure(float* x, float* means, float* inverses)
    {
        for (nint c = 0; c < _channels; c += T.Lanes)
        {
            T sum = default;
            for (nint i = c, end = c + InputSize; i < end; i += _channels)
                sum += T.Load(x + i);
            sum.Store(means + c);
        }

        AverageOverGroups(means);
        for (nint c = 0; c < _channels; c += T.Lanes)
        {
            T squares = default, mean = T.Load(means + c);
            for (nint i = c, end = c + InputSize; i < end; i += _channels)
                squares.AddProduct(T.Load(x + i) - mean, T.Load(x + i) - mean);
            squares.Store(inverses + c);
        }

        AverageOverGroups(inverses);
        for (nint c = 0; c < _channels; c += T.Lanes)
            (T.Broadcast(1) / T.Sqrt(T.Load(inverses + c) + T.Broadcast(GroupNormLayer.Epsilon))).Store(inverses + c);
    }

    /// <summary>Turns each channel's sum over the pixels into its group's mean, and zeroes the padding.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AverageOverGroups(float* sums)
    {
        int groupChannels = _channels / layer.Groups;
        float share = (float)layer.Groups / InputSize;
        for (float* group = sums; group < sums + _channels; group += groupChannels)
        {
            float total = 0;
            for (int c = 0; c < groupChannels; c++)
                total += group[c];
            new Span<float>(group, groupChannels).Fill(total * share);
        }

        new Span<float>(sums + _channels, _pitch - _channels).Clear();
    }
}
