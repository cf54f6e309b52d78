using System.Collections.Immutable;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A <see cref="Snvrg.Network"/> fitted to the data: every shape is known, and the output layer is in place.</summary>
internal sealed class Architecture
{
    /// <summary>From this many features on, zeros are worth keeping and skipping. Chosen by hand.</summary>
    private const int MinWideInput = 1024;

    /// <summary>Throws <see cref="ArgumentException"/> if the network cannot read such rows or would pass a limit.</summary>
    /// <param name="network">The hidden layers.</param>
    /// <param name="inputWidth">The features in a row.</param>
    /// <param name="outputs">The classes of a multiclass task, otherwise 1.</param>
    public Architecture(Network network, int inputWidth, int outputs)
    {
        if (inputWidth is < 1 or > NetworkLimits.LayerValues)
            throw NetworkLimits.Refuse($"A row has {inputWidth} features, but a network reads from 1 to {NetworkLimits.LayerValues}.");
        if (outputs is < 1 or > NetworkLimits.LayerValues)
            throw NetworkLimits.Refuse($"The label needs {outputs} outputs, but a network has from 1 to {NetworkLimits.LayerValues}.");
        if (network.InputShape is { } image && image.Size != inputWidth)
            throw NetworkLimits.Refuse(
                $"The network reads images of {image} = {image.Size} values, but a row has {inputWidth}. "
                + "Resize the images or change the network's input.");

        Network = network;
        Input = network.InputShape ?? new Shape(inputWidth, 1, 1);
        Layers = Place(Input, network.Layers.Add(new DenseLayer(outputs)));
    }

    public Network Network { get; }

    public Shape Input { get; }

    /// <summary>The network's layers and then the output layer, which is dense.</summary>
    public ImmutableArray<PlacedLayer> Layers { get; }

    public int InputWidth => Input.Size;

    public int Outputs => Layers[^1].Output.Channels;

    /// <summary>In one row's forward pass.</summary>
    public double Multiplications => Layers.Sum(layer => (double)layer.WeightCount * layer.Output.Pixels);

    public bool HasConvolutions => Layers.Any(layer => layer.Layer is ConvolutionLayer);

    public int ParameterCount => Layers[^1].End;

    /// <summary>Whether the first layer is dense, and has so many inputs that it should skip their zeros.</summary>
    public bool HasWideFirstLayer => Layers[0] is { Layer: DenseLayer, FanIn: >= MinWideInput };

    /// <summary>Follows an example through the layers, and refuses what does not fit or passes a limit.</summary>
    public static ImmutableArray<PlacedLayer> Place(Shape input, ImmutableArray<Layer> layers)
    {
        var placed = ImmutableArray.CreateBuilder<PlacedLayer>(layers.Length);
        long parameters = 0;
        long values = input.Size;
        foreach (var layer in layers)
        {
            if (layer is ResidualLayer residual && placed[^residual.Length].Input != input)
                throw NetworkLimits.Refuse(
                    $"{layer.Definition} cannot add the block's input of {placed[^residual.Length].Input} to its output of {input}. "
                    + "Give the block's layers padding, and as many filters or units as its input has.");

            var output = layer.Transform(input);
            long fanIn = layer.FanIn(input);
            long end = parameters + (fanIn > 0 ? (fanIn + 1) * output.Channels : 0);
            values += output.Size;
            if (end > NetworkLimits.Parameters)
                throw NetworkLimits.Refuse(
                    $"{layer.Definition}, on an input of {input}, brings the network to {end} parameters, "
                    + $"and the limit is {NetworkLimits.Parameters}. Use narrower layers or fewer features.");
            if (values > NetworkLimits.ExampleValues)
                throw NetworkLimits.Refuse(
                    $"{layer.Definition} brings the network to {values} values for each example, "
                    + $"and the limit is {NetworkLimits.ExampleValues}. Use smaller images or fewer layers.");

            placed.Add(new PlacedLayer(layer, input, output, (int)parameters, (int)fanIn));
            input = output;
            parameters = end;
        }

        return placed.MoveToImmutable();
    }

    /// <summary>Whether a residual block starts at this layer, so that its input is needed again.</summary>
    public bool StartsResidual(int layer) =>
        Layers.Index().Any(entry => entry.Item.Layer is ResidualLayer residual && entry.Index - residual.Length == layer);

    /// <summary>Throws <see cref="ArgumentException"/> unless the output layer suits the task.</summary>
    public void RequireOutputsFor(LearningTask task)
    {
        if (!Enum.IsDefined(task) || (task != LearningTask.Multiclass && Outputs != 1))
            throw NetworkLimits.Refuse($"A network with {Outputs} outputs cannot serve the task {task}.");
    }

    /// <summary>
    /// Starting parameters in host order: zero biases, and uniform weights of variance 1/fan-in, which keeps the size of
    /// the signal. That is doubled before a ReLU or GELU, which drops half of it (He and others, 2015).
    /// </summary>
    /// <param name="seed">Decides the weights.</param>
    /// <param name="scale">Multiplies them.</param>
    public float[] Initialize(ulong seed, double scale = 1)
    {
        float[] parameters = new float[ParameterCount];
        for (int i = 0; i < Layers.Length; i++)
        {
            var layer = Layers[i];
            if (layer.FanIn == 0)
                continue;
            if (layer.Layer is GroupNormLayer)
            {
                parameters.AsSpan(layer.WeightOffset, layer.WeightCount).Fill(1);
                continue;
            }

            bool rectified = Layers.Skip(i + 1).TakeWhile(next => next.FanIn == 0).Any(next => next.Layer is ReluLayer or GeluLayer);

            // A uniform draw within ±b has variance b² / 3.
            double bound = scale * Math.Sqrt(3.0 * (rectified ? 2 : 1) / layer.FanIn);
            var random = new SplitMix(SplitMix.Derive(seed, i));
            foreach (ref float weight in parameters.AsSpan(layer.WeightOffset, layer.WeightCount))
                weight = (float)(((2 * random.NextDouble()) - 1) * bound);
        }

        return parameters;
    }
}

/// <summary>A layer with its shapes, and the place of its weights and biases in a parameter vector on the host.</summary>
internal sealed record PlacedLayer(Layer Layer, Shape Input, Shape Output, int WeightOffset, int FanIn)
{
    public int BiasCount => FanIn > 0 ? Output.Channels : 0;

    public int WeightCount => FanIn * BiasCount;

    public int BiasOffset => WeightOffset + WeightCount;

    /// <summary>Where the next layer's parameters start.</summary>
    public int End => BiasOffset + BiasCount;
}
