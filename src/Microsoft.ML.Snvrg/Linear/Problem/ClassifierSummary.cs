using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>What a classifier gets right in each class of the sample.</summary>
/// <param name="classes">The number of classes.</param>
/// <param name="scores">An empty histogram for a binary classifier, and otherwise null.</param>
internal sealed class ClassifierSummary(int classes, ScoreHistogram? scores)
{
    /// <summary>Each class's share of the weight.</summary>
    public double[] Weight { get; } = new double[classes];

    /// <summary>The part of <see cref="Weight"/> that is predicted rightly.</summary>
    public double[] Right { get; } = new double[classes];

    public ScoreHistogram? Scores => scores;

    public bool PredictsSeveralClasses => Right.Count(weight => weight > 0) > 1;

    public double Error => 1 - (Right.Sum() / Weight.Sum());

    public void Add(float score, int predicted, int label, double weight)
    {
        Weight[label] += weight;
        Right[label] += predicted == label ? weight : 0;
        scores?.Add(score, label, weight);
    }

    /// <summary>Sums over the ranks. Collective.</summary>
    public void Total(ICluster cluster)
    {
        cluster.Sum(Weight);
        cluster.Sum(Right);
        scores?.Total(cluster);
    }
}
