using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>How a classifier does on the sample: what it gets right in each class and, for two classes, a histogram of its scores.</summary>
internal sealed class ClassifierSummary(int classes, bool ranked)
{
    private const int Bins = 1024;

    private readonly double[] _weight = new double[classes];
    private readonly double[] _right = new double[classes];

    // Bin b of class c is at 2b + c.
    private readonly double[] _binWeight = new double[ranked ? 2 * Bins : 0];
    private readonly double[] _binScore = new double[ranked ? 2 * Bins : 0];

    public bool PredictsSeveralClasses => _right.Count(weight => weight > 0) > 1;

    private double Error => 1 - (_right.Sum() / _weight.Sum());

    public void Add(float score, int predicted, int label, double weight)
    {
        _weight[label] += weight;
        _right[label] += predicted == label ? weight : 0;
        if (!ranked)
            return;

        // The bins are finest near the threshold, and together cover every score.
        int bin = (2 * Math.Clamp((int)(Bins / 2 * (1 + (score / (4 + Math.Abs(score))))), 0, Bins - 1)) + label;
        _binWeight[bin] += weight;
        _binScore[bin] += weight * score;
    }

    public void Total(ICluster cluster)
    {
        foreach (double[] sums in new[] { _weight, _right, _binWeight, _binScore })
            cluster.Sum(sums);
    }

    /// <summary>
    /// Whether a bounded loss fell into its trap, of giving up on a class because that costs so little. The signs are that,
    /// beside the convex solution, it errs clearly more, has lost most of some class, or has lost half its lead over chance in ranking.
    /// </summary>
    /// <param name="start">The convex solution.</param>
    /// <param name="rows">The total weight of the rows, which says how much of a difference is noise.</param>
    public bool FellShortOf(ClassifierSummary start, double rows) =>
        Error > start.Error + 0.001 + (2 * Math.Sqrt(Math.Max(start.Error, 1 / rows) / rows))
        || Enumerable.Range(0, classes).Any(c => _right[c] < 0.5 * start._right[c])
        || (ranked && AreaUnderCurve() - 0.5 < 0.5 * (start.AreaUnderCurve() - 0.5));

    /// <summary>Platt's calibration of a binary classifier's scores, by Newton's method with his smoothed targets.</summary>
    /// <param name="rows">The total weight of the rows.</param>
    public (double Slope, double Offset) Calibrate(double rows)
    {
        double[] targets = [1 / ((_weight[0] * rows) + 2), 1 - (1 / ((_weight[1] * rows) + 2))];
        var points = Enumerable.Range(0, 2 * Bins).Where(bin => _binWeight[bin] > 0)
            .Select(bin => (Score: _binScore[bin] / _binWeight[bin], Target: targets[bin % 2], Weight: _binWeight[bin])).ToArray();
        double Loss(double slope, double offset) => points.Sum(point =>
            (slope * point.Score) + offset is var z ? point.Weight * (Math.Max(z, 0) + Math.Log(1 + Math.Exp(-Math.Abs(z))) - (point.Target * z)) : 0);

        double slope = 0, offset = 0, loss = Loss(0, 0);
        for (int iteration = 0; iteration < 50; iteration++)
        {
            double gs = 0, go = 0, hss = 1e-9, hso = 0, hoo = 1e-9;
            foreach (var (score, target, weight) in points)
            {
                double p = 1 / (1 + Math.Exp(-((slope * score) + offset))), g = weight * (p - target), h = weight * p * (1 - p);
                (gs, go, hss, hso, hoo) = (gs + (g * score), go + g, hss + (h * score * score), hso + (h * score), hoo + h);
            }

            double determinant = (hss * hoo) - (hso * hso), ds = ((hoo * gs) - (hso * go)) / determinant, dof = ((hss * go) - (hso * gs)) / determinant;
            double length = 1, next;
            while (!((next = Loss(slope - (length * ds), offset - (length * dof))) <= loss) && length > 1e-6)
                length /= 2;
            if (!(next < loss - 1e-10))
                break;
            (slope, offset, loss) = (slope - (length * ds), offset - (length * dof), next);
        }

        // ML.NET needs the probability to rise with the score.
        return slope > 0 ? (slope, offset) : (1e-6, Math.Log((_weight[1] + 1e-9) / (_weight[0] + 1e-9)));
    }

    private double AreaUnderCurve()
    {
        double negativesBelow = 0, area = 0;
        for (int bin = 0; bin < 2 * Bins; bin += 2)
        {
            area += _binWeight[bin + 1] * (negativesBelow + (_binWeight[bin] / 2));
            negativesBelow += _binWeight[bin];
        }

        return area / (_weight[0] * _weight[1]);
    }
}
