using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Chooses the kernels for an architecture's layers, and fuses those that can be.</summary>
internal static class KernelPlanner<T>
    where T : unmanaged, ISimd<T>
{
    public static LayerKernel[] Plan(Architecture architecture)
    {
        var layers = architecture.Layers.AsSpan();
        var kernels = new List<LayerKernel>();
        int[] kernelOfLayer = new int[layers.Length];
        bool planar = true;
        for (int i = 0; i < layers.Length; i++)
        {
            var layer = layers[i].Layer;
            var input = layers[i].Input;
            bool pooled = IsFused(layers[i..]) && !architecture.StartsResidual(i + 1) && !architecture.StartsResidual(i + 2);
            bool spatial = layer is ConvolutionLayer or PoolLayer or GlobalAveragePoolLayer or GroupNormLayer;
            LayerKernel? kernel = planar ? PixelLaneKernel(layer, input, pooled) : null;
            if (kernel is null && planar && spatial && input.Channels > 1)
                kernels.Add(new InterleaveKernel(input));

            planar &= !spatial;
            kernelOfLayer[i] = kernels.Count;
            if (layer is ResidualLayer residual)
                kernel = new ResidualKernel(input.Size, kernelOfLayer[i - residual.Length]);
            kernels.Add(kernel ?? KernelFor(layer, i, new ImageLayout(input, planar), pooled));

            // The ReLU and the pooling are part of that kernel.
            if (pooled)
                i += 2;
        }

        return [.. kernels];
    }

    /// <summary>Whether the layers start with a convolution, then ReLU and 2 × 2 max pooling in either order, which are the same.</summary>
    private static bool IsFused(ReadOnlySpan<PlacedLayer> layers) =>
        layers is [{ Layer: ConvolutionLayer { Stride: 1 } }, var second, var third, ..]
        && (second.Layer, third.Layer) is (ReluLayer, MaxPoolLayer { Size: 2, Stride: 2 }) or (MaxPoolLayer { Size: 2, Stride: 2 }, ReluLayer);

    private static PixelLaneConvolution<T>? PixelLaneKernel(Layer layer, Shape input, bool pooled)
    {
        if (layer is not ConvolutionLayer convolution)
            return null;
        var geometry = new ConvolutionGeometry(convolution, new ImageLayout(input, Planar: true), pooled);
        return PixelLaneConvolution<T>.IsFaster(geometry) ? new PixelLaneConvolution<T>(geometry) : null;
    }

    private static LayerKernel KernelFor(Layer layer, int index, ImageLayout input, bool pooled) => layer switch
    {
        ConvolutionLayer convolution => new FilterLaneConvolution<T>(new ConvolutionGeometry(convolution, input, pooled)),
        MaxPoolLayer pool => new MaxPoolKernel<T>(pool, input.Shape),
        AveragePoolLayer or GlobalAveragePoolLayer => new AveragePoolKernel<T>(layer, input.Shape),
        GroupNormLayer norm => new GroupNormKernel<T>(norm, input.Shape),
        GeluLayer => new GeluKernel<T>(input.Shape.Size),
        ReluLayer => new ReluKernel<T>(input.Shape.Size),
        TanhLayer => new TanhKernel<T>(input.Shape.Size),
        DenseLayer dense when index == 0 && input.Shape.Size >= Architecture.MinWideInput => new SparseInputKernel<T>(input, dense.Units),
        DenseLayer dense => new DenseKernel<T>(input, dense.Units),
        DropoutLayer dropout => new DropoutKernel<T>(input, dropout.Rate, index),
        _ => throw new UnreachableException(layer.Definition),
    };
}
