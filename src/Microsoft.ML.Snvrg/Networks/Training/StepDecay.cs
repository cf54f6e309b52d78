namespace Microsoft.ML.Snvrg;

/// <summary>How a network's learning rate changes over the run.</summary>
public enum StepDecay
{
    /// <summary>A short warm-up, then half a cosine wave that reaches zero as the passes run out.</summary>
    Cosine,

    /// <summary>Divided by 10 every 20 passes, as in the paper.</summary>
    Tenfold,

    /// <summary>The same step throughout.</summary>
    None,

    /// <summary>A short warm-up, then a straight line that reaches zero as the passes run out.</summary>
    Linear,
}
