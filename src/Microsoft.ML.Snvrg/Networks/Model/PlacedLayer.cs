namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A layer with its shapes, and the place of its weights and biases in a parameter vector on the host.</summary>
internal sealed record PlacedLayer(Layer Layer, Shape Input, Shape Output, int WeightOffset, int FanIn)
{
    public int BiasCount => FanIn > 0 ? Output.Channels : 0;

    public int WeightCount => FanIn * BiasCount;

    public int BiasOffset => WeightOffset + WeightCount;

    /// <summary>Where the next layer's parameters start.</summary>
    public int End => BiasOffset + BiasCount;
}
