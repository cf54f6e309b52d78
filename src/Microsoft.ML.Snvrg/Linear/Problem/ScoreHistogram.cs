using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>A binary classifier's scores in each class. Histograms add up over the ranks, where sorted lists would not.</summary>
internal sealed class ScoreHistogram
{
    // Chosen by hand: half of the bins cover the scores within ±4, at a width of a hundredth near the threshold.
    private const int Bins = 1024;
    private const float HalfwayScore = 4;

    // Bin b of class c is at 2b + c.
    private readonly double[] _weight = new double[2 * Bins];
    private readonly double[] _weightedScore = new double[2 * Bins];

    /// <summary>The bins that are not empty, each with its mean score.</summary>
    public IEnumerable<(double Score, int Label, double Weight)> Points =>
        Enumerable.Range(0, 2 * Bins).Where(at => _weight[at] > 0).Select(at => (_weightedScore[at] / _weight[at], at % 2, _weight[at]));

    public void Add(float score, int label, double weight)
    {
        float squashed = score / (HalfwayScore + Math.Abs(score));
        int bin = Math.Clamp((int)(Bins / 2 * (1 + squashed)), 0, Bins - 1);
        _weight[(2 * bin) + label] += weight;
        _weightedScore[(2 * bin) + label] += weight * score;
    }

    /// <summary>Sums over the ranks. Collective.</summary>
    public void Total(ICluster cluster)
    {
        cluster.Sum(_weight);
        cluster.Sum(_weightedScore);
    }

    public double AreaUnderCurve()
    {
        double negatives = 0, positives = 0, area = 0;
        for (int at = 0; at < 2 * Bins; at += 2)
        {
            area += _weight[at + 1] * (negatives + (_weight[at] / 2));
            negatives += _weight[at];
            positives += _weight[at + 1];
        }

        return area / (negatives * positives);
    }
}
