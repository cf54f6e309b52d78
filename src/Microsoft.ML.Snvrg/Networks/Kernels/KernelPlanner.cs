using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Chooses the kernels for an architecture's layers, and fuses those that can be.</summary>
internal static class KernelPlanner<T>
    where T : unmanaged, ISimd<T>
{
    /// <param name="architecture">The layers.</param>
    /// <param name="forBatches">Whether examples come many at a time, as in training, and not one by one.</param>
    /// <param name="sparse">Given if a first dense layer is to read sparse rows.</param>
    public static LayerKernel[] Plan(Architecture architecture, bool forBatches, SparseInput? sparse)
    {
        var layers = architecture.Layers;
        var kernels = new List<LayerKernel>();
        int[] kernelOfLayer = new int[layers.Length];
        bool planar = true;
        for (int i = 0; i < layers.Length; i++)
        {
            var layer = layers[i].Layer;
            var input = layers[i].Input;
            var fusion = FusionAt(architecture, i);
            bool spatial = layer is ConvolutionLayer or PoolLayer or GlobalAveragePoolLayer or GroupNormLayer;
            LayerKernel? kernel = planar ? PixelLaneKernel(layer, input, fusion.Pooling) : null;
            if (kernel is null && planar && spatial && input.Channels > 1)
                kernels.Add(new InterleaveKernel(input));

            planar &= !spatial;
            kernelOfLayer[i] = kernels.Count;
            if (layer is ResidualLayer residual)
                kernel = new ResidualKernel(input.Size, kernelOfLayer[i - residual.Length]);
            if (i == 0 && layer is DenseLayer dense && sparse is not null)
                kernel = new SparseInputKernel<T>(new ImageLayout(input, planar), dense.Units, sparse);
            kernels.Add(kernel ?? KernelFor(layer, i, new ImageLayout(input, planar), fusion, forBatches));
            i += fusion.LaterLayers;
        }

        return [.. kernels];
    }

    /// <summary>
    /// ReLU and max pooling give the same in either order. A residual block needs its input, so no fusion reaches into one.
    /// </summary>
    private static Fusion FusionAt(Architecture architecture, int first)
    {
        Fusion fusion = architecture.Layers.Skip(first).Select(placed => placed.Layer).ToArray() switch
        {
            [ConvolutionLayer { Stride: (1, 1) }, ReluLayer, MaxPoolLayer { Size: (2, 2), Stride: (2, 2) }, ..] =>
                new(2, Pooling.RectifiedMax),
            [ConvolutionLayer { Stride: (1, 1) }, MaxPoolLayer { Size: (2, 2), Stride: (2, 2) }, ReluLayer, ..] =>
                new(2, Pooling.RectifiedMax),
            [ConvolutionLayer { Stride: (1, 1) }, MaxPoolLayer { Size: (2, 2), Stride: (2, 2) }, GroupNormLayer, ..] =>
                new(1, Pooling.Max),
            [GroupNormLayer, ReluLayer, ..] => new(1, Pooling.None),
            _ => default,
        };
        return Enumerable.Range(first + 1, fusion.LaterLayers).Any(architecture.StartsResidual) ? default : fusion;
    }

    private static PixelLaneConvolution<T>? PixelLaneKernel(Layer layer, Shape input, Pooling pooling)
    {
        if (layer is not ConvolutionLayer convolution)
            return null;
        var geometry = new ConvolutionGeometry(convolution, new ImageLayout(input, Planar: true), pooling);
        return PixelLaneConvolution<T>.IsFaster(geometry) ? new PixelLaneConvolution<T>(geometry) : null;
    }

    private static LayerKernel Convolution(ConvolutionGeometry geometry, bool forBatches) =>
        forBatches && WinogradConvolution<T>.Suits(geometry)
            ? new WinogradConvolution<T>(geometry)
            : new FilterLaneConvolution<T>(geometry);

    private static LayerKernel KernelFor(Layer layer, int index, ImageLayout input, Fusion fusion, bool forBatches) => layer switch
    {
        ConvolutionLayer convolution => Convolution(new ConvolutionGeometry(convolution, input, fusion.Pooling), forBatches),
        MaxPoolLayer pool => new MaxPoolKernel<T>(pool, input.Shape),
        AveragePoolLayer or GlobalAveragePoolLayer => new AveragePoolKernel<T>(layer, input.Shape),
        GroupNormLayer norm => new GroupNormKernel<T>(norm, input.Shape, rectified: fusion.LaterLayers > 0),
        GeluLayer => new GeluKernel<T>(input.Shape.Size),
        ReluLayer => new ReluKernel<T>(input.Shape.Size),
        TanhLayer => new TanhKernel<T>(input.Shape.Size),
        DenseLayer dense => new DenseKernel<T>(input, dense.Units),
        DropoutLayer dropout => new DropoutKernel<T>(input, dropout.Rate, index),
        _ => throw new UnreachableException(layer.Definition),
    };

    /// <summary>The layers after its own that a kernel computes too.</summary>
    private readonly record struct Fusion(int LaterLayers, Pooling Pooling);
}
