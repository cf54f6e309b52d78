namespace Microsoft.ML.Snvrg;

/// <summary>Sparse models at a falling series of penalty strengths.</summary>
/// <typeparam name="TTransformer">The type that the trainer's <c>Fit</c> returns.</typeparam>
public sealed class PenaltyPath<TTransformer>
{
    internal PenaltyPath(IReadOnlyList<PathPoint<TTransformer>> points, int best)
    {
        Points = points;
        Best = points[best];
    }

    /// <summary>The models, from the strongest penalty to the weakest.</summary>
    public IReadOnlyList<PathPoint<TTransformer>> Points { get; }

    /// <summary>The one with the least <see cref="PathPoint{TTransformer}.Criterion"/>.</summary>
    public PathPoint<TTransformer> Best { get; }
}

/// <summary>One model of a <see cref="PenaltyPath{TTransformer}"/>.</summary>
/// <typeparam name="TTransformer">The type that the trainer's <c>Fit</c> returns.</typeparam>
public sealed class PathPoint<TTransformer>
{
    internal PathPoint(TTransformer model, double strength, int featuresUsed, double criterion, StopReason stopReason)
    {
        Model = model;
        PenaltyStrength = strength;
        FeaturesUsed = featuresUsed;
        Criterion = criterion;
        StopReason = stopReason;
    }

    /// <summary>The model.</summary>
    public TTransformer Model { get; }

    /// <summary>
    /// Its λ. Unless the options gave a strength, it applies to scaled weights (see <see cref="SnvrgLinearOptions.ScaleStrengths"/>).
    /// </summary>
    public double PenaltyStrength { get; }

    /// <summary>The number of features with a weight that is not zero.</summary>
    public int FeaturesUsed { get; }

    /// <summary>Its loss on the validation set if there is one, else its extended Bayesian information criterion. Less is better.</summary>
    public double Criterion { get; }

    /// <summary>Why its training ended.</summary>
    public StopReason StopReason { get; }
}
