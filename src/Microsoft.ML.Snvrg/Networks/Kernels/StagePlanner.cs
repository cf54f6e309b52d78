using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Chooses the kernels for an architecture's layers, and fuses those that can be.</summary>
internal static class StagePlanner<T>
    where T : unmanaged, ISimd<T>
{
    public static Stage[] Plan(Architecture architecture)
    {
        var layers = architecture.Layers.AsSpan();
        var stages = new List<Stage>();
        bool planar = true;
        for (int i = 0; i < layers.Length; i++)
        {
            var (layer, input) = (layers[i].Layer, layers[i].Input);
            bool pooled = IsFused(layers[i..]);
            bool spatial = layer is ConvolutionLayer or PoolLayer;
            var stage = planar ? PixelLaneStage(layer, input, pooled) : null;
            if (stage is null && planar && spatial && input.Channels > 1)
                stages.Add(new InterleaveStage(input));

            planar &= !spatial;
            stages.Add(stage ?? StageFor(layer, i, new ImageLayout(input, planar), pooled));
            i += pooled ? 2 : 0;
        }

        return [.. stages];
    }

    /// <summary>Whether the layers start with a convolution, then ReLU and 2 × 2 max pooling in either order, which are the same.</summary>
    private static bool IsFused(ReadOnlySpan<PlacedLayer> layers) =>
        layers is [{ Layer: ConvolutionLayer { Stride: 1 } }, var second, var third, ..]
        && (second.Layer, third.Layer) is (ReluLayer, MaxPoolLayer { Size: 2, Stride: 2 }) or (MaxPoolLayer { Size: 2, Stride: 2 }, ReluLayer);

    private static PixelLaneConvolution<T>? PixelLaneStage(Layer layer, Shape input, bool pooled)
    {
        if (layer is not ConvolutionLayer convolution)
            return null;
        var geometry = new ConvolutionGeometry(convolution, new ImageLayout(input, Planar: true), pooled);
        return PixelLaneConvolution<T>.Suits(geometry) ? new PixelLaneConvolution<T>(geometry) : null;
    }

    private static Stage StageFor(Layer layer, int index, ImageLayout input, bool pooled) => layer switch
    {
        ConvolutionLayer convolution => new FilterLaneConvolution<T>(new ConvolutionGeometry(convolution, input, pooled)),
        MaxPoolLayer pool => new MaxPoolStage<T>(pool, input.Shape),
        AveragePoolLayer pool => new AveragePoolStage<T>(pool, input.Shape),
        ReluLayer => new ReluStage<T>(input.Shape.Size),
        TanhLayer => new TanhStage<T>(input.Shape.Size),
        DenseLayer dense => new DenseStage<T>(input, dense.Units),
        DropoutLayer dropout => new DropoutStage(input, dropout.Rate, index),
        _ => throw new UnreachableException(layer.Definition),
    };
}
