using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>What is fused with a convolution.</summary>
internal enum Pooling
{
    None,

    /// <summary>2 × 2 max pooling.</summary>
    Max,

    /// <summary>ReLU and 2 × 2 max pooling.</summary>
    RectifiedMax,
}

/// <summary>
/// The sizes and offsets of a convolution, alone or fused with pooling. The pixels that one output
/// depends on are its <em>window</em>: a kernel's worth, and one more row and column when it is pooled.
/// </summary>
internal sealed class ConvolutionGeometry
{
    public ConvolutionGeometry(ConvolutionLayer layer, ImageLayout input, Pooling pooling)
    {
        Layer = layer;
        Input = input;
        Pooling = pooling;
        var shape = input.Shape;
        var convolved = layer.Transform(input.Shape);
        Padded = input with
        {
            Shape = shape with { Height = shape.Height + (2 * layer.Padding.Height), Width = shape.Width + (2 * layer.Padding.Width) },
        };
        Output = convolved with { Height = convolved.Height / Pool, Width = convolved.Width / Pool };
        Window = input with { Shape = new Shape(shape.Channels, 1, layer.Size.Width + Pool - 1) };
    }

    public ConvolutionLayer Layer { get; }

    public ImageLayout Input { get; }

    /// <summary>The input with its border of zeros.</summary>
    public ImageLayout Padded { get; }

    /// <summary>After pooling. It is always stored as [row][column][filter].</summary>
    public Shape Output { get; }

    /// <summary>One row of a window.</summary>
    public ImageLayout Window { get; }

    public Pooling Pooling { get; }

    public bool Pooled => Pooling != Pooling.None;

    /// <summary>The side of the pooling square: 2, or 1 for none.</summary>
    public int Pool => Pooled ? 2 : 1;

    public int Channels => Input.Shape.Channels;

    public int Filters => Layer.Filters;

    /// <summary>The weights of one filter.</summary>
    public int Taps => Channels * Layer.Size.Area;

    /// <summary>The pixels between two neighbouring windows.</summary>
    public Sides WindowStride => new(Layer.Stride.Height * Pool, Layer.Stride.Width * Pool);

    public int WindowHeight => Layer.Size.Height + Pool - 1;

    public int WindowLength => WindowHeight * Window.Shape.Size;

    /// <summary>Where a value lies in a window whose rows follow each other.</summary>
    public int WindowOffset(int channel, int row, int column) => (row * Window.Shape.Size) + Window.Offset(channel, 0, column);

    /// <summary>One entry for each weight of a filter, from its channel, row and column, in host order.</summary>
    public TEntry[] ForTaps<TEntry>(Func<int, int, int, TEntry> entry) => Table.Of(Channels, Layer.Size.Height, Layer.Size.Width, entry);

    /// <summary>One entry for each output, from its row, column and filter, in memory order.</summary>
    public int[] ForOutputs(Func<int, int, int, int> entry) => Table.Of(Output.Height, Output.Width, Filters, entry);
}
