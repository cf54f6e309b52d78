using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// What one layer of a <see cref="Network"/> does. Each kind computes what PyTorch's layer of that name does, if it has one.
/// </summary>
internal abstract record Layer
{
    /// <summary>The layer as it appears in <see cref="Network.Definition"/>.</summary>
    public abstract string Definition { get; }

    /// <summary>The first version of the saved format that has this layer.</summary>
    public virtual int FormatVersion => 1;

    /// <summary>The shape that the layer makes of <paramref name="input"/>. Throws if the two do not fit.</summary>
    public virtual Shape Transform(Shape input) => input;

    /// <summary>The weights behind each output channel; 0 if the layer has none, and then it has no biases either.</summary>
    public virtual long FanIn(Shape input) => 0;
}

/// <summary>A layer that slides a window over an image, and drops the rows and columns that it does not reach.</summary>
internal abstract record WindowLayer(Sides Size, Sides Stride, Sides Padding) : Layer
{
    /// <summary>Whether it treats rows and columns alike, so that its definition needs no pairs.</summary>
    public bool IsSquare => Size.IsSquare && Stride.IsSquare && Padding.IsSquare;

    public override int FormatVersion => IsSquare ? 1 : 3;

    private protected string Argument(Sides sides) => IsSquare ? Invariant($"{sides.Height}") : sides.ToString();

    private protected Shape Slide(Shape input, int channels)
    {
        var padded = Shape.Checked(
            input.Channels, input.Height + (2L * Padding.Height), input.Width + (2L * Padding.Width), $"The padded input of {Definition}");
        if (Size.Height > padded.Height || Size.Width > padded.Width)
            throw NetworkLimits.Refuse(
                $"{Definition} has a {Size.Height} x {Size.Width} window, but its input is only {input.Height} x {input.Width} pixels. "
                + (input.Height == 1 && IsSquare && Size.Width <= padded.Width
                    ? $"For a signal, give the window as (1, {Size.Width})."
                    : "Use a smaller window, a larger image or fewer layers."));
        return Shape.Checked(
            channels,
            ((padded.Height - Size.Height) / Stride.Height) + 1,
            ((padded.Width - Size.Width) / Stride.Width) + 1,
            $"The output of {Definition}");
    }
}

/// <summary>Weights are [filter, channel, row, column]. The padding is zeros.</summary>
internal sealed record ConvolutionLayer(int Filters, Sides Size, Sides Stride, Sides Padding) : WindowLayer(Size, Stride, Padding)
{
    public override string Definition => Invariant($"Convolution({Filters},{Argument(Size)},{Argument(Stride)},{Argument(Padding)})");

    public override Shape Transform(Shape input)
    {
        var output = Slide(input, Filters);

        // The backward pass copies a strip of the image, as wide as the kernel, for each column of outputs.
        long copied = (long)output.Width * Size.Width * input.Channels * (input.Height + (2 * Padding.Height));
        if (copied > NetworkLimits.ExampleValues)
            throw NetworkLimits.Refuse(
                $"{Definition}, on an input of {input}, works on {copied} values for each example, "
                + $"and the limit is {NetworkLimits.ExampleValues}. Use a smaller kernel or image, or a longer stride.");
        return output;
    }

    public override long FanIn(Shape input) => (long)input.Channels * Size.Area;
}

internal abstract record PoolLayer(Sides Size, Sides Stride) : WindowLayer(Size, Stride, Padding: default)
{
    public override Shape Transform(Shape input) => Slide(input, input.Channels);
}

/// <summary>Of equal values, the first in row order takes the gradient.</summary>
internal sealed record MaxPoolLayer(Sides Size, Sides Stride) : PoolLayer(Size, Stride)
{
    public override string Definition => $"MaxPool({Argument(Size)},{Argument(Stride)})";
}

internal sealed record AveragePoolLayer(Sides Size, Sides Stride) : PoolLayer(Size, Stride)
{
    public override string Definition => $"AveragePool({Argument(Size)},{Argument(Stride)})";
}

internal sealed record ReluLayer : Layer
{
    public override string Definition => "Relu()";
}

internal sealed record TanhLayer : Layer
{
    public override string Definition => "Tanh()";
}

/// <summary>Weights are [unit, input], with an image flattened in channel, row, column order.</summary>
internal sealed record DenseLayer(int Units) : Layer
{
    public override string Definition => Invariant($"Dense({Units})");

    public override Shape Transform(Shape input) => new(Units, 1, 1);

    public override long FanIn(Shape input) => input.Size;
}

/// <summary>In training, zeroes each value with probability <paramref name="Rate"/> and divides the rest by 1 − Rate.</summary>
internal sealed record DropoutLayer(float Rate) : Layer
{
    public override string Definition => Invariant($"Dropout({Rate})");
}

/// <summary>x · Φ(x), where Φ is the normal distribution function.</summary>
internal sealed record GeluLayer : Layer
{
    public override string Definition => "Gelu()";

    public override int FormatVersion => 2;
}

/// <summary>Standardises each group of an example's channels. Its weights are one scale for each channel, which starts at 1.</summary>
internal sealed record GroupNormLayer(int Groups) : Layer
{
    /// <summary>Added to the variance. Cited: PyTorch's default.</summary>
    public const float Epsilon = 1e-5f;

    public override string Definition => Invariant($"GroupNorm({Groups})");

    public override int FormatVersion => 2;

    public override Shape Transform(Shape input) => input.Channels % Groups == 0
        ? input
        : throw NetworkLimits.Refuse(
            $"{Definition} cannot split its input's {input.Channels} channels into equal groups. "
            + $"Use a number of groups that divides {input.Channels}.");

    public override long FanIn(Shape input) => 1;
}

internal sealed record GlobalAveragePoolLayer : Layer
{
    public override string Definition => "GlobalAveragePool()";

    public override int FormatVersion => 2;

    public override Shape Transform(Shape input) => new(input.Channels, 1, 1);
}

/// <summary>Adds the input of the last <paramref name="Length"/> layers to their output.</summary>
internal sealed record ResidualLayer(int Length) : Layer
{
    public override string Definition => Invariant($"Residual({Length})");

    public override int FormatVersion => 2;
}
