using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// A classifier's scores beside the labels. It finds the factor on the scores, and the share of flipped labels, that make the
/// labels likeliest. Every member is collective.
/// </summary>
internal sealed class ScoredLabels
{
    // Chosen by hand: a golden-section search over this range finds the factor to a quarter of a percent.
    private const double MaxFactor = 16;
    private const int FactorSteps = 16;

    // Chosen by hand: bisection finds the flip rate to a twentieth of a percent of itself. Near chance, labels say next to nothing.
    private const double MinFlipRate = 1e-6;
    private const double MaxShareOfChance = 0.85;
    private const int FlipRateSteps = 15;

    // A row's loss is capped where ML.NET's log-loss caps it, at a probability of 1e-15, so that one wild score cannot set the factor.
    private const double MaxLoss = 34.5;
    private const int BinsPerNat = 16;

    private readonly ICluster _cluster;
    private readonly int _classesPresent;
    private readonly int _classes;
    private readonly int _lanes;
    private readonly float[] _logits;
    private readonly (int Label, double Weight)[] _rows;

    /// <param name="problem">The problem.</param>
    /// <param name="lines">A line of scores for each sampled row.</param>
    public ScoredLabels(LinearProblem problem, float[] lines)
    {
        var sample = problem.Analysis;
        _cluster = problem.Workspace.Cluster;
        _classesPresent = problem.Data.ClassesPresent;
        _classes = problem.Data.ClassWeights.Length;
        if (problem.Layout.Outputs > 1)
        {
            _lanes = sample.Products.Lanes;
            _logits = lines;
            _rows = [.. Enumerable.Range(0, sample.Count).Select(row => ((int)sample.Label(row), sample.Weight(row)))];
            return;
        }

        // Binary scores fit in a histogram, which is far shorter than the rows. Each is the second of two logits, of which the first is zero.
        var histogram = new ScoreHistogram();
        for (int row = 0; row < sample.Count; row++)
            histogram.Add(lines[row], (int)sample.Label(row), sample.Weight(row));
        _lanes = 2;
        _logits = [.. histogram.Points.SelectMany(point => new[] { 0, (float)point.Score })];
        _rows = [.. histogram.Points.Select(point => (point.Label, point.Weight))];
        histogram.Total(_cluster);
        AreaUnderCurve = histogram.AreaUnderCurve();
    }

    /// <summary>Null unless there are two classes.</summary>
    public double? AreaUnderCurve { get; }

    /// <summary>The best fit that takes every label as right.</summary>
    public LabelFit Clean => field ??= BestFactor(factor => At(factor, flipRate: 0));

    /// <summary>The best fit that allows for flipped labels.</summary>
    public LabelFit Noisy => field ??= BestFactor(factor => At(factor, flipRate: null));

    /// <summary>The share of the rows whose likeliest class is not their label.</summary>
    public double Error
    {
        get
        {
            Span<double> wrong = [0];
            for (int row = 0; row < _rows.Length; row++)
                wrong[0] += SampleAnalysis.Predict(_logits.AsSpan(row * _lanes, _classes)) == _rows[row].Label ? 0 : _rows[row].Weight;
            _cluster.Sum(wrong);
            return wrong[0];
        }
    }

    /// <summary>The scores of the sampled rows at a point.</summary>
    public static ScoredLabels At(LinearProblem problem, float[] x)
    {
        float[] lines = problem.Analysis.Products.NewLines();
        problem.Analysis.Products.Multiply<RowKernels.Plain>(x, lines);
        return new ScoredLabels(problem, lines);
    }

    /// <summary>The fit with this factor, and with this flip rate or, if it is null, the best one.</summary>
    public LabelFit At(double factor, double? flipRate)
    {
        var bins = OwnProbabilities(factor);
        double rate = flipRate ?? BestFlipRate(bins);
        return new LabelFit(factor, rate, bins.Sum(bin => -bin.Weight * Math.Log(AfterFlips(bin.Probability, rate))));
    }

    private static LabelFit BestFactor(Func<double, LabelFit> fit)
    {
        double golden = (Math.Sqrt(5) - 1) / 2;
        double low = -Math.Log(MaxFactor), high = Math.Log(MaxFactor);
        LabelFit Between(double from, double to) => fit(Math.Exp(double.Lerp(from, to, golden)));
        var lower = Between(high, low);
        var upper = Between(low, high);
        for (int step = 0; step < FactorSteps; step++)
        {
            if (lower.Loss <= upper.Loss)
            {
                high = Math.Log(upper.Factor);
                upper = lower;
                lower = Between(high, low);
            }
            else
            {
                low = Math.Log(lower.Factor);
                lower = upper;
                upper = Between(low, high);
            }
        }

        return lower.Loss <= upper.Loss ? lower : upper;
    }

    private double AfterFlips(double probability, double flipRate) => ((1 - flipRate) * probability) + (flipRate * (1 - probability) / (_classesPresent - 1));

    /// <summary>The log-likelihood is concave in the rate, so the sign of its slope says which half the maximum is in.</summary>
    private double BestFlipRate((double Probability, double Weight)[] bins)
    {
        double low = MinFlipRate, high = MaxShareOfChance * (_classesPresent - 1) / _classesPresent;
        for (int step = 0; step < FlipRateSteps; step++)
        {
            double rate = Math.Sqrt(low * high);
            double slope = 0;
            foreach (var (probability, weight) in bins)
                slope += weight * (AfterFlips(probability, 1) - probability) / AfterFlips(probability, rate);
            (low, high) = slope > 0 ? (rate, high) : (low, rate);
        }

        return low;
    }

    /// <summary>A histogram, over all ranks, of the probability that each row's own label gets.</summary>
    private (double Probability, double Weight)[] OwnProbabilities(double factor)
    {
        const int Bins = (int)(MaxLoss * BinsPerNat) + 1;
        double[] sums = new double[2 * Bins];
        float[] line = new float[_lanes];
        for (int row = 0; row < _rows.Length; row++)
        {
            for (int c = 0; c < _classes; c++)
                line[c] = (float)factor * _logits[(row * _lanes) + c];
            var (label, weight) = _rows[row];
            double loss = double.MinNumber(MaxLoss, -Softmax.Apply(line, _classes, label, Simd256.MinExponent));
            int bin = (int)(loss * BinsPerNat);
            sums[bin] += weight;
            sums[Bins + bin] += weight * loss;
        }

        _cluster.Sum(sums);
        return [.. Enumerable.Range(0, Bins).Where(bin => sums[bin] > 0).Select(bin => (Math.Exp(-sums[Bins + bin] / sums[bin]), sums[bin]))];
    }
}

/// <summary>How well scores explain the labels.</summary>
/// <param name="Factor">What the scores are multiplied by.</param>
/// <param name="FlipRate">The share of labels that is taken as flipped.</param>
/// <param name="Loss">The mean negative log-likelihood.</param>
internal sealed record LabelFit(double Factor, double FlipRate, double Loss);
