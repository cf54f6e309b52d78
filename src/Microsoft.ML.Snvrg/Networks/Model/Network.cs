using System.Collections.Immutable;
using System.Text.Json.Serialization;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// The layers of a feed-forward network, without its output layer: the trainer appends a dense one that fits the label.
/// A network is immutable, so each method returns a new one.
/// </summary>
/// <remarks>
/// A network may have 256 layers and 2^26 parameters. One example may have 2^24 values at one layer and 2^26 over all.
/// </remarks>
public sealed class Network : IEquatable<Network>
{
    /// <summary>Derived: two rounds of a 5 × 5 convolution and 2 × 2 pooling leave one pixel of it.</summary>
    private const int MinLeNetSide = 16;

    /// <summary>Derived: three halvings leave one pixel of it.</summary>
    private const int MinResNetSide = 8;

    /// <summary>Chosen by hand.</summary>
    private const int ResNetGroups = 8;

    // Chosen by hand. Twice as many first filters took twice the time, and were no better.
    private const int FirstSignalFilters = 16;
    private const int MaxSignalFilters = 64;
    private const int SignalKernel = 5;
    private const int SignalGroups = 4;

    /// <summary>
    /// With more values left the average forgets where a pattern lies, and with fewer the network learns places where it should learn
    /// shapes. Tuned among 4, 8 and 16, on seven sets of the UCR and UEA archives and two made-up ones.
    /// </summary>
    private const int LastSignalLength = 8;

    /// <summary>Reads a network from its <see cref="Definition"/>.</summary>
    /// <param name="definition">The text, such as <c>Input(1,28,28) Convolution(8,3,1,1) Relu() MaxPool(2,2)</c>.</param>
    [JsonConstructor]
    public Network(string definition)
        : this(NetworkDefinition.Parse(definition))
    {
    }

    private Network(Network other)
        : this(other.InputShape, other.Layers, other.IsTable)
    {
    }

    private Network(Shape? input, ImmutableArray<Layer> layers, bool isTable = false)
    {
        // The narrowest input stands in for one that the data will decide, so that a fault shows at once.
        _ = Architecture.Place(input ?? new Shape(1, 1, 1), layers);
        InputShape = input;
        Layers = layers;
        IsTable = isTable;
        Definition = isTable ? NetworkDefinition.Table : NetworkDefinition.Format(input, layers);
    }

    /// <summary>The whole network as text: the calls that build it, with every argument, separated by spaces.</summary>
    // ML.NET's sweeps copy only those properties that have a setter.
    public string Definition { get; private init; }

    /// <summary>The image that the network reads, or null if it takes a vector of any width.</summary>
    internal Shape? InputShape { get; }

    internal ImmutableArray<Layer> Layers { get; }

    /// <summary>Whether it slides windows along an input of one row.</summary>
    internal bool IsForSignals => InputShape is { Height: 1 } && Layers.Any(layer => layer is WindowLayer { IsSquare: false });

    internal bool IsTable { get; }

    /// <summary>
    /// The network for tables, and the usual default: the mean of a few small networks, blended with a linear model as far as left-out
    /// rows ask. A numeric column also enters through ramps, which can follow a jump, and NaN means that a value is missing.
    /// No layer can be appended to it.
    /// </summary>
    public static Network Table() => new(null, Mlp().Layers, isTable: true);

    /// <summary>Starts a network that reads a vector as wide as the data's.</summary>
    public static Network Input() => new(null, []);

    /// <summary>Starts a network that reads an image in channel, row, column order.</summary>
    /// <param name="channels">The values in a pixel: 1 for grey, 3 for colour.</param>
    /// <param name="height">The rows of pixels.</param>
    /// <param name="width">The pixels in a row.</param>
    public static Network Input(int channels, int height, int width)
    {
        NetworkLimits.Require(nameof(channels), channels, 1, NetworkLimits.LayerValues);
        NetworkLimits.Require(nameof(height), height, 1, NetworkLimits.LayerValues);
        NetworkLimits.Require(nameof(width), width, 1, NetworkLimits.LayerValues);
        return new Network(Shape.Checked(channels, height, width, "The input"), []);
    }

    /// <summary>
    /// Starts a network that reads a signal, such as a time series: all of the first channel's values, then the second's, and so on.
    /// It is an image of one row, so its windows are given as (1, width).
    /// </summary>
    /// <param name="channels">The quantities that are measured together, such as 3 for an accelerometer.</param>
    /// <param name="length">The values of each channel.</param>
    public static Network Input(int channels, int length)
    {
        NetworkLimits.Require(nameof(length), length, 1, NetworkLimits.LayerValues);
        return Input(channels, 1, length);
    }

    /// <summary>
    /// LeNet, as in the SNVRG paper: 5 × 5 convolutions of 6 and 16 filters, each followed by ReLU and 2 × 2 max pooling,
    /// then dense layers of 120 and 84 units with ReLU. The image must be at least 16 × 16.
    /// </summary>
    /// <inheritdoc cref="Input(int, int, int)" path="/param"/>
    public static Network LeNet(int channels, int height, int width)
    {
        NetworkLimits.Require(nameof(height), height, MinLeNetSide, NetworkLimits.LayerValues);
        NetworkLimits.Require(nameof(width), width, MinLeNetSide, NetworkLimits.LayerValues);
        return Input(channels, height, width)
            .Convolution(6, 5).Relu().MaxPool(2)
            .Convolution(16, 5).Relu().MaxPool(2)
            .Dense(120).Relu()
            .Dense(84).Relu();
    }

    /// <summary>
    /// A small residual network for photographs, sized for a CPU: 3 × 3 convolutions of 32, 64 and 128 filters that each
    /// halve the image, a residual block of two more after the second and the third, and global average pooling. Every
    /// convolution has group normalisation and ReLU. The image must be at least 8 × 8, and about 32 × 32 suits it best.
    /// </summary>
    /// <inheritdoc cref="Input(int, int, int)" path="/param"/>
    public static Network ResNet(int channels, int height, int width)
    {
        NetworkLimits.Require(nameof(height), height, MinResNetSide, NetworkLimits.LayerValues);
        NetworkLimits.Require(nameof(width), width, MinResNetSide, NetworkLimits.LayerValues);

        // Pooling straight after a convolution leaves a quarter of its outputs to normalise and to take a gradient through.
        static Network Halve(Network network, int filters) =>
            network.Convolution(filters, 3, padding: 1).MaxPool(2).GroupNorm(ResNetGroups).Relu();
        static Network Keep(Network network, int filters) => network.Convolution(filters, 3, padding: 1).GroupNorm(ResNetGroups).Relu();
        static Network Block(Network network, int filters) => Keep(Keep(network, filters), filters).Residual(6);

        var network = Halve(Input(channels, height, width), 32);
        network = Block(Halve(network, 64), 64);
        network = Block(Halve(network, 128), 128);
        return network.GlobalAveragePool();
    }

    /// <summary>
    /// A network for sensor readings and time series. Each stage is a convolution of width 5, max pooling that halves the length,
    /// group normalisation and ReLU, with 16, 32 and from then on 64 filters. Once at most 8 values are left, they are averaged.
    /// </summary>
    /// <inheritdoc cref="Input(int, int)" path="/param"/>
    public static Network Signal(int channels, int length)
    {
        var network = Input(channels, length);
        for (int filters = FirstSignalFilters; network.Layers.IsEmpty || length > LastSignalLength; length /= 2)
        {
            network = network.Convolution(filters, (1, SignalKernel), padding: (0, SignalKernel / 2))
                .MaxPool((1, Math.Min(2, length))).GroupNorm(SignalGroups).Relu();
            filters = Math.Min(2 * filters, MaxSignalFilters);
        }

        return network.GlobalAveragePool();
    }

    /// <summary>A multilayer perceptron: dense layers with ReLU, on a vector as wide as the data's.</summary>
    /// <param name="hiddenSizes">The units of each hidden layer; 128 and 64 if none are given.</param>
    public static Network Mlp(params int[] hiddenSizes)
    {
        ArgumentNullException.ThrowIfNull(hiddenSizes);
        var network = Input();
        foreach (int units in hiddenSizes.Length > 0 ? hiddenSizes : [128, 64])
        {
            NetworkLimits.Require(nameof(hiddenSizes), units, 1, NetworkLimits.LayerValues);
            network = network.Dense(units).Relu();
        }

        return network;
    }

    /// <summary>Appends a convolution with square kernels and a bias for each filter.</summary>
    /// <param name="filters">The channels of its output.</param>
    /// <param name="kernelSize">The side of a kernel.</param>
    /// <param name="stride">The pixels between two positions of a kernel.</param>
    /// <param name="padding">The zeros added on each side of the image, fewer than <paramref name="kernelSize"/>.</param>
    public Network Convolution(int filters, int kernelSize, int stride = 1, int padding = 0) =>
        Convolution(filters, (kernelSize, kernelSize), (stride, stride), (padding, padding));

    /// <summary>Appends a convolution with rectangular kernels and a bias for each filter. A signal's have a height of 1.</summary>
    /// <param name="filters">The channels of its output.</param>
    /// <param name="kernelSize">The rows and columns of a kernel.</param>
    /// <param name="stride">The rows and columns between two positions of a kernel; (1, 1) if null.</param>
    /// <param name="padding">
    /// The rows of zeros added above and below, and the columns added on the left and right. Each is fewer than the kernel's.
    /// </param>
    public Network Convolution(
        int filters, (int Height, int Width) kernelSize, (int Height, int Width)? stride = null, (int Height, int Width) padding = default)
    {
        var layer = new ConvolutionLayer(filters, Sides.Of(kernelSize), Sides.Of(stride ?? (1, 1)), Sides.Of(padding));
        NetworkLimits.Require(nameof(filters), filters, 1, NetworkLimits.LayerValues);
        NetworkLimits.Require(nameof(kernelSize), layer.Size, 1, Sides.Square(NetworkLimits.Window));
        NetworkLimits.Require(nameof(stride), layer.Stride, 1, Sides.Square(NetworkLimits.Window));
        NetworkLimits.Require(nameof(padding), layer.Padding, 0, new Sides(kernelSize.Height - 1, kernelSize.Width - 1));
        return AppendToImage(layer);
    }

    /// <summary>Appends a layer that keeps the largest value of each square window, channel by channel.</summary>
    /// <param name="size">The side of a window.</param>
    /// <param name="stride">The pixels between two windows; <paramref name="size"/> if null.</param>
    public Network MaxPool(int size, int? stride = null) => AppendPool(new MaxPoolLayer(Sides.Square(size), Sides.Square(stride ?? size)));

    /// <summary>Appends a layer that keeps the largest value of each rectangular window, channel by channel.</summary>
    /// <param name="size">The rows and columns of a window. A signal's has a height of 1.</param>
    /// <param name="stride">The rows and columns between two windows; <paramref name="size"/> if null.</param>
    public Network MaxPool((int Height, int Width) size, (int Height, int Width)? stride = null) =>
        AppendPool(new MaxPoolLayer(Sides.Of(size), Sides.Of(stride ?? size)));

    /// <summary>Appends a layer that takes the mean of each square window, channel by channel.</summary>
    /// <inheritdoc cref="MaxPool(int, int?)" path="/param"/>
    public Network AveragePool(int size, int? stride = null) =>
        AppendPool(new AveragePoolLayer(Sides.Square(size), Sides.Square(stride ?? size)));

    /// <summary>Appends a layer that takes the mean of each rectangular window, channel by channel.</summary>
    /// <inheritdoc cref="MaxPool(ValueTuple{int, int}, ValueTuple{int, int}?)" path="/param"/>
    public Network AveragePool((int Height, int Width) size, (int Height, int Width)? stride = null) =>
        AppendPool(new AveragePoolLayer(Sides.Of(size), Sides.Of(stride ?? size)));

    /// <summary>Appends a layer that takes the mean of each channel over the whole image.</summary>
    public Network GlobalAveragePool() => AppendToImage(new GlobalAveragePoolLayer());

    /// <summary>
    /// Appends group normalisation: each group of an image's channels gets mean 0 and variance 1, and then each channel a learnt
    /// scale and bias. Unlike batch normalisation it looks at one example alone, so the loss is still a sum over the rows.
    /// </summary>
    /// <param name="groups">A divisor of the number of channels. With 1 this is layer normalisation.</param>
    public Network GroupNorm(int groups)
    {
        NetworkLimits.Require(nameof(groups), groups, 1, NetworkLimits.LayerValues);
        return AppendToImage(new GroupNormLayer(groups));
    }

    /// <summary>Makes a residual block of the last layers: their input is added to their output, which must have the same shape.</summary>
    /// <param name="layers">How many layers the block has. A layer with weights must come before them.</param>
    public Network Residual(int layers)
    {
        NetworkLimits.Require(nameof(layers), layers, 1, NetworkLimits.Layers);
        var residual = new ResidualLayer(layers);
        var before = Layers[..Math.Max(0, Layers.Length - layers)];
        if (!before.Any(layer => layer is ConvolutionLayer or DenseLayer or GroupNormLayer))
            throw NetworkLimits.Refuse(
                $"{residual.Definition} needs a convolution or a dense layer before its block, "
                + $"and the network has {Layers.Length} layers so far.");
        if (Layers.Any(layer => layer is DenseLayer) && !before.Any(layer => layer is DenseLayer))
            throw NetworkLimits.Refuse(
                $"The block of {residual.Definition} holds the first dense layer. End it before that layer, or start it after.");
        return Append(residual);
    }

    /// <summary>Appends GELU, a smooth ReLU: x times the normal distribution function of x.</summary>
    public Network Gelu() => Append(new GeluLayer());

    /// <summary>Appends max(0, x).</summary>
    public Network Relu() => Append(new ReluLayer());

    /// <summary>Appends the hyperbolic tangent.</summary>
    public Network Tanh() => Append(new TanhLayer());

    /// <summary>Appends a fully connected layer with a bias for each unit.</summary>
    /// <param name="units">The width of its output.</param>
    public Network Dense(int units)
    {
        NetworkLimits.Require(nameof(units), units, 1, NetworkLimits.LayerValues);
        return Append(new DenseLayer(units));
    }

    /// <summary>Appends dropout, which zeroes values at random in training and does nothing in prediction.</summary>
    /// <param name="rate">The chance that a value is zeroed: at least 0 and below 1.</param>
    public Network Dropout(float rate)
    {
        if (rate is not (>= 0 and < 1))
            throw new ArgumentOutOfRangeException(
                nameof(rate), FormattableString.Invariant($"rate is {rate}, but must be at least 0 and below 1."));
        return Append(new DropoutLayer(Math.Abs(rate)));
    }

    /// <summary>Whether both have the same input and the same layers.</summary>
    /// <param name="other">The network to compare with.</param>
    public bool Equals(Network? other) => Definition == other?.Definition;

    /// <inheritdoc/>
    public override bool Equals(object? obj) => Equals(obj as Network);

    /// <inheritdoc/>
    public override int GetHashCode() => Definition.GetHashCode(StringComparison.Ordinal);

    /// <summary>Returns the <see cref="Definition"/>.</summary>
    public override string ToString() => Definition;

    private Network AppendPool(PoolLayer pool)
    {
        NetworkLimits.Require("size", pool.Size, 1, Sides.Square(NetworkLimits.Window));
        NetworkLimits.Require("stride", pool.Stride, 1, Sides.Square(NetworkLimits.Window));
        return AppendToImage(pool);
    }

    private Network AppendToImage(Layer layer)
    {
        if (InputShape is null)
            throw NetworkLimits.Refuse(
                $"{layer.Definition} needs an image or a signal. "
                + "Start from Network.Input(channels, height, width) or Network.Input(channels, length).");
        if (Layers.Any(earlier => earlier is DenseLayer))
            throw NetworkLimits.Refuse($"{layer.Definition} needs an image, but follows a dense layer. Put it before the dense layers.");
        return Append(layer);
    }

    private Network Append(Layer layer) =>
        IsTable ? throw NetworkLimits.Refuse(
            "Network.Table() is complete. To choose the layers, start from Network.Input() or Network.Mlp.")
        : Layers.Length < NetworkLimits.Layers ? new Network(InputShape, Layers.Add(layer))
        : throw NetworkLimits.Refuse($"A network may have at most {NetworkLimits.Layers} layers.");
}
