namespace Microsoft.ML.Snvrg;

/// <summary>Where <see cref="SnvrgOptimizer"/> has got to, and at what cost.</summary>
public sealed class OptimizerResult
{
    internal OptimizerResult(double[] point, long epochs, long gradientEvaluations)
    {
        Point = point;
        Epochs = epochs;
        GradientEvaluations = gradientEvaluations;
    }

    /// <summary>The iterate.</summary>
    public ReadOnlyMemory<double> Point { get; }

    /// <summary>The epochs run so far, over all stages.</summary>
    public long Epochs { get; }

    /// <summary>The gradients of single terms evaluated so far. A correction counts at both of its points.</summary>
    public long GradientEvaluations { get; }
}
