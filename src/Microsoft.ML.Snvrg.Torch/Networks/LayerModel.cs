using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The built-in layers as functions of views into a vector, so that going from one point to another copies nothing.</summary>
internal sealed class LayerModel : INetworkModel
{
    /// <summary>A piece's activations over all layers may be this many times its largest temporary. Chosen by hand.</summary>
    private const int LayersPerPiece = 4;

    private readonly Backend _backend;
    private readonly PlacedLayer[] _layers;
    private readonly DropoutMasks _masks;
    private readonly Dictionary<DeviceVector, Tensor[]> _views = [];
    private (Tensor[] Parameters, ulong Noise) _current = ([], 0);

    /// <param name="architecture">The layers.</param>
    /// <param name="rows">The most rows that a batch can have.</param>
    /// <param name="backend">The device.</param>
    public LayerModel(Architecture architecture, int rows, Backend backend)
    {
        _backend = backend;
        _layers = [.. architecture.Layers];
        Dimension = architecture.ParameterCount;
        MuonLayers = Muon.Layers(architecture);
        PieceRows = Math.Max(1, LayersPerPiece * backend.PieceValues / (architecture.InputWidth + _layers.Sum(layer => layer.Output.Size)));
        _masks = new DropoutMasks((long)Math.Min(rows, PieceRows) * _layers.Max(layer => layer.Layer is DropoutLayer ? layer.Input.Size : 0), backend);

        // Pooling first gives the same values and gradients, and leaves fewer values to rectify.
        for (int i = 0; i + 1 < _layers.Length; i++)
        {
            if (_layers[i].Layer is ReluLayer && _layers[i + 1].Layer is MaxPoolLayer && !architecture.StartsResidual(i + 1))
                (_layers[i], _layers[i + 1]) = (_layers[i + 1], _layers[i]);
        }
    }

    public int Dimension { get; }

    public int PieceRows { get; }

    public PlacedLayer[] MuonLayers { get; }

    public float[] Buffers
    {
        get => [];
        set => ArgumentOutOfRangeException.ThrowIfNotEqual(value.Length, 0);
    }

    public (Tensor Loss, Tensor Gradient) Differentiate(DeviceVector point, Func<Tensor> loss, ulong noise, bool isReference)
    {
        _current = (ParametersAt(point), noise);
        var value = loss();
        return (value.detach(), Backward.Gradient(value, _current.Parameters));
    }

    public Tensor Forward(Tensor features) => Run(features, _current.Parameters, _current.Noise);

    public Tensor Predict(DeviceVector point, Tensor features) => Run(features, ParametersAt(point), noise: null);

    private static Tensor AsImages(Tensor values, Shape shape) => values.ndim == 4 ? values : values.view(-1, shape.Channels, shape.Height, shape.Width);

    private static Tensor Convolve(ConvolutionLayer layer, Tensor images, Tensor weights, Tensor biases) =>
        nn.functional.conv2d(images, weights, biases, [layer.Stride, layer.Stride], [layer.Padding, layer.Padding]);

    private static Tensor Normalize(GroupNormLayer layer, Tensor images, Tensor scales, Tensor biases) =>
        nn.functional.group_norm(images, layer.Groups, scales.view(-1), biases, GroupNormLayer.Epsilon);

    private Tensor Run(Tensor values, Tensor[] parameters, ulong? noise)
    {
        var inputs = new Tensor[_layers.Length];
        for (int i = 0, next = 0; i < _layers.Length; i++)
        {
            inputs[i] = values;
            var input = _layers[i].Input;
            values = _layers[i].Layer switch
            {
                ConvolutionLayer convolution => Convolve(convolution, AsImages(values, input), parameters[next++], parameters[next++]),
                DenseLayer => nn.functional.linear(values.flatten(1), parameters[next++], parameters[next++]),
                MaxPoolLayer pool => nn.functional.max_pool2d(AsImages(values, input), pool.Size, pool.Stride),
                AveragePoolLayer pool => nn.functional.avg_pool2d(AsImages(values, input), pool.Size, pool.Stride),
                GlobalAveragePoolLayer => AsImages(values, input).mean([2, 3], keepdim: true),
                GroupNormLayer norm => Normalize(norm, AsImages(values, input), parameters[next++], parameters[next++]),
                ResidualLayer residual => values.Plus(inputs[i - residual.Length]),
                GeluLayer => nn.functional.gelu(values),
                ReluLayer => values.relu(),
                TanhLayer => values.tanh(),
                DropoutLayer dropout => noise is { } seed ? _masks.Apply(values, dropout.Rate, SplitMix.Derive(seed, i)) : values,
                var other => throw new UnreachableException($"The Torch engine has no {other.Definition}."),
            };
        }

        return values;
    }

    /// <summary>Each trainable layer's weights and then its biases, as autograd leaves that share the vector's memory.</summary>
    private Tensor[] ParametersAt(DeviceVector point)
    {
        Tensor Leaf(int offset, int count, params long[] shape) =>
            _backend.Own(TensorEngine.Values(point).narrow(0, offset, count).view(shape).detach().requires_grad_());
        Tensor[] Leaves(PlacedLayer layer) =>
        [
            Leaf(layer.WeightOffset, layer.WeightCount, layer.Layer is ConvolutionLayer c ? [c.Filters, -1, c.KernelSize, c.KernelSize] : [layer.BiasCount, -1]),
            Leaf(layer.BiasOffset, layer.BiasCount, -1),
        ];

        return _views.TryGetValue(point, out var views) ? views : _views[point] = [.. _layers.Where(layer => layer.FanIn > 0).SelectMany(Leaves)];
    }
}
