using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Linear;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The built-in layers as functions of views into a vector, so that going from one point to another copies nothing.</summary>
/// <remarks>
/// Two points can run as one network of twice the width. Each layer's values then hold the first point's channels and after
/// them the second's, and so do its weights and biases. A convolution has a group for each point, and a dense layer is a batched product.
/// </remarks>
internal sealed class LayerModel : INetworkModel
{
    /// <summary>A piece's activations over all layers may be this many times its largest temporary. Chosen by hand.</summary>
    private const int LayersPerPiece = 4;

    /// <summary>A piece of only the longest sparse rows may take this many times the room of an average piece. Chosen by hand.</summary>
    private const int MaxPieceSkew = 8;

    private readonly Backend _backend;
    private readonly PlacedLayer[] _layers;
    private readonly (int Offset, int Count, long[] Shape)[] _parameters;
    private readonly DropoutMasks _masks;
    private readonly Tensor? _baseline;
    private readonly Dictionary<DeviceVector, Tensor[]> _views = [];
    private (Tensor[] Parameters, ulong Noise) _current = ([], 0);

    public LayerModel(Architecture architecture, ExampleRows rows, Backend backend)
    {
        _backend = backend;
        _layers = [.. architecture.Layers];
        _parameters = [.. _layers.Where(layer => layer.FanIn > 0).SelectMany(ParametersOf)];
        Dimension = architecture.ParameterCount;
        MuonLayers = Muon.Layers(architecture);
        PieceRows = (int)Math.Max(
            1, (long)LayersPerPiece * backend.PieceValues / (InputValuesPerRow(rows) + _layers.Sum(layer => layer.Output.Size)));
        _baseline = rows.Baseline is { } baseline ? backend.Own(backend.Upload(baseline)) : null;
        _masks = new DropoutMasks(
            (long)Math.Min(rows.Count, PieceRows) * _layers.Max(layer => layer.Layer is DropoutLayer ? layer.Input.Size : 0), backend);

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

    /// <summary>The losses, [2], and their gradients, [2, dimension], at two points, from one pass forward and one back.</summary>
    /// <param name="first">One point.</param>
    /// <param name="second">The other.</param>
    /// <param name="rows">At most half of <see cref="PieceRows"/>.</param>
    /// <param name="noise">Decides the dropout masks, which the points share.</param>
    /// <param name="losses">Turns the outputs, [2 · rows, outputs] with the first point's first, into the two losses.</param>
    public (Tensor Losses, Tensor Gradients) DifferentiatePair(
        DeviceVector first, DeviceVector second, RowPiece rows, ulong noise, Func<Tensor, Tensor> losses)
    {
        Tensor[] points = [TensorEngine.Values(first), TensorEngine.Values(second)];
        var interleaved =
            cat([.. _parameters.SelectMany(parameter => points.Select(point => point.narrow(0, parameter.Offset, parameter.Count)))]);
        var leaves = Leaves(interleaved, points.Length);
        var outputs = Run(rows, leaves, points.Length, noise).reshape(rows.Count, points.Length, -1);
        var values = losses(outputs.transpose(0, 1).flatten(0, 1));
        return (values.detach(), Backward.Gradient(values.sum(), leaves, points.Length));
    }

    public Tensor Forward(RowPiece rows) => Run(rows, _current.Parameters, points: 1, _current.Noise);

    public Tensor Predict(DeviceVector point, RowPiece rows) => Run(rows, ParametersAt(point), points: 1, noise: null);

    /// <summary>
    /// A layer's weights and then its biases. A shape leaves out the first dimension, which is the output channels of all points.
    /// </summary>
    private static (int Offset, int Count, long[] Shape)[] ParametersOf(PlacedLayer layer) =>
    [
        (layer.WeightOffset, layer.WeightCount, layer.Layer is ConvolutionLayer c
            ? [layer.Input.Channels, c.Size.Height, c.Size.Width]
            : [layer.FanIn]),
        (layer.BiasOffset, layer.BiasCount, []),
    ];

    private static Tensor AsImages(Tensor values, Shape shape) =>
        values.ndim == 4 ? values : values.reshape(values.size(0), -1, shape.Height, shape.Width);

    private static long[] Both(Sides sides) => [sides.Height, sides.Width];

    private static Tensor Convolve(ConvolutionLayer layer, Tensor images, Tensor weights, Tensor biases, int points) =>
        nn.functional.conv2d(images, weights, biases, Both(layer.Stride), Both(layer.Padding), groups: points);

    private static Tensor Normalize(GroupNormLayer layer, Tensor images, Tensor scales, Tensor biases, int points) =>
        nn.functional.group_norm(images, points * layer.Groups, scales.view(-1), biases, GroupNormLayer.Epsilon);

    private static Tensor Dense(Tensor values, Tensor weights, Tensor biases, int points)
    {
        if (points == 1)
            return nn.functional.linear(values, weights, biases);

        // With the rows last, the points' units lie end to end, and no step below needs a copy.
        long rows = values.size(0);
        var products = weights.view(points, -1, weights.size(1)).bmm(values.t().reshape(points, -1, rows));

        // baddbmm would add the biases too, but TorchSharp 0.107 hands it its arguments in the wrong order.
        return products.view(-1, rows).t().Plus(biases);
    }

    /// <summary>A dense layer on sparse rows. Their shared baseline acts as a second bias.</summary>
    private Tensor SparseDense(RowPiece rows, Tensor weights, Tensor biases) =>
        rows.Score(weights).t().Plus(biases.Plus(weights.mv(_baseline!)));

    /// <summary>
    /// The values that a row takes before the first layer's output. A sparse row takes a product for each entry and unit.
    /// </summary>
    private long InputValuesPerRow(ExampleRows rows) => rows.IsSparse
        ? Math.Max(rows.Entries / Math.Max(1, rows.Count), rows.MaxEntries / MaxPieceSkew) * _layers[0].Output.Size
        : rows.Width;

    private Tensor Run(RowPiece rows, Tensor[] parameters, int points, ulong? noise)
    {
        bool isSparse = rows.Columns is not null;
        var values = isSparse ? rows.Values : points == 1 ? rows.Matrix : rows.Matrix.repeat(1, points);
        var inputs = new Tensor[_layers.Length];
        for (int i = 0, next = 0; i < _layers.Length; i++)
        {
            inputs[i] = values;
            var input = _layers[i].Input;
            values = _layers[i].Layer switch
            {
                ConvolutionLayer convolution =>
                    Convolve(convolution, AsImages(values, input), parameters[next++], parameters[next++], points),
                DenseLayer when isSparse && i == 0 => SparseDense(rows, parameters[next++], parameters[next++]),
                DenseLayer => Dense(values.flatten(1), parameters[next++], parameters[next++], points),
                MaxPoolLayer pool => nn.functional.max_pool2d(AsImages(values, input), Both(pool.Size), Both(pool.Stride)),
                AveragePoolLayer pool => nn.functional.avg_pool2d(AsImages(values, input), Both(pool.Size), Both(pool.Stride)),
                GlobalAveragePoolLayer => AsImages(values, input).mean([2, 3], keepdim: true),
                GroupNormLayer norm => Normalize(norm, AsImages(values, input), parameters[next++], parameters[next++], points),
                ResidualLayer residual => values.Plus(inputs[i - residual.Length]),
                GeluLayer => nn.functional.gelu(values),
                ReluLayer => values.relu(),
                TanhLayer => values.tanh(),
                DropoutLayer dropout => noise is { } seed ? _masks.Apply(values, dropout.Rate, SplitMix.Derive(seed, i), points) : values,
                var other => throw new UnreachableException($"The Torch engine has no {other.Definition}."),
            };
        }

        return values;
    }

    private Tensor[] ParametersAt(DeviceVector point) =>
        _views.TryGetValue(point, out var views)
            ? views
            : _views[point] = Array.ConvertAll(Leaves(TensorEngine.Values(point), points: 1), _backend.Own);

    /// <summary>
    /// Each trainable layer's weights and then its biases, as autograd leaves that share the memory of <paramref name="values"/>.
    /// </summary>
    private Tensor[] Leaves(Tensor values, int points) => Array.ConvertAll(
        _parameters, parameter =>
            values.narrow(0, points * parameter.Offset, points * parameter.Count).view([-1, .. parameter.Shape]).detach().requires_grad_());
}
