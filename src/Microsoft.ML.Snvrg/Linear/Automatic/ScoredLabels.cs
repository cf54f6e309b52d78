using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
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
    // Chosen by hand: the factor is sought within this ratio of 1, from a first step of that, to within this share.
    private const double MaxFactor = 16;
    private const double FirstStep = 0.15;
    private const double FactorAccuracy = 0.003;

    // Chosen by hand: bisection finds the flip rate to a twentieth of a percent of itself. Near chance, labels say next to nothing.
    private const double MinFlipRate = 1e-6;
    private const double MaxShareOfChance = 0.85;
    private const int FlipRateSteps = 15;

    // A row's loss is capped where ML.NET's log-loss caps it, at a probability of 1e-15, so that one wild score cannot set the factor.
    private const double MaxLoss = 34.5;
    private const int BinsPerNat = 16;
    private const int Bins = (int)(MaxLoss * BinsPerNat) + 1;

    // Chosen by hand: a thread is worth handing this many scores.
    private const int MinScoresPerPart = 1 << 14;

    private readonly Workspace _workspace;
    private readonly int _classesPresent;
    private readonly int _classes;
    private readonly int _lanes;
    private readonly float[] _logits;
    private readonly float[] _labels;
    private readonly double[] _weights;
    private readonly Dictionary<double, (double Probability, double Weight)[]> _histograms = [];

    /// <param name="problem">The problem.</param>
    /// <param name="lines">A line of scores for each sampled row.</param>
    public ScoredLabels(LinearProblem problem, float[] lines)
    {
        var sample = problem.Analysis;
        _workspace = problem.Workspace;
        _classesPresent = problem.Data.ClassesPresent;
        _classes = problem.Data.ClassWeights.Length;
        _lanes = Simd.Pad(_classes);
        if (problem.Layout.Outputs > 1)
        {
            _logits = lines;
            _labels = [.. problem.Sample.Scored.Labels];
            _weights = [.. Enumerable.Range(0, sample.Count).Select(sample.Weight)];
            return;
        }

        // Binary scores fit in a histogram, which is far shorter than the rows. Each is the second of two logits, of which the first is zero.
        var histogram = new ScoreHistogram();
        for (int row = 0; row < sample.Count; row++)
            histogram.Add(lines[row], (int)sample.Label(row), sample.Weight(row));
        var points = histogram.Points.ToArray();
        _logits = new float[points.Length * _lanes];
        for (int point = 0; point < points.Length; point++)
            _logits[(point * _lanes) + 1] = (float)points[point].Score;
        _labels = Array.ConvertAll(points, point => (float)point.Label);
        _weights = Array.ConvertAll(points, point => point.Weight);
        histogram.Total(_workspace.Cluster);
        AreaUnderCurve = histogram.AreaUnderCurve();
    }

    /// <summary>Null unless there are two classes.</summary>
    public double? AreaUnderCurve { get; }

    /// <summary>The best fit that takes every label as right.</summary>
    public LabelFit Clean => field ??= BestFactor(flipRate: 0);

    /// <summary>The best fit that allows for flipped labels.</summary>
    public LabelFit Noisy => field ??= BestFactor(flipRate: null);

    /// <summary>The share of the rows whose likeliest class is not their label.</summary>
    public double Error
    {
        get
        {
            Span<double> wrong = [0];
            for (int row = 0; row < _labels.Length; row++)
                wrong[0] += SampleAnalysis.Predict(_logits.AsSpan(row * _lanes, _classes)) == _labels[row] ? 0 : _weights[row];
            _workspace.Cluster.Sum(wrong);
            return wrong[0];
        }
    }

    /// <summary>The scores of the sampled rows at a point.</summary>
    public static ScoredLabels At(LinearProblem problem, float[] x) => new(problem, [.. problem.Sample.Scored.ScoresAt(x)]);

    /// <summary>The fit with this factor, and with this flip rate or, if it is null, the best one.</summary>
    public LabelFit At(double factor, double? flipRate)
    {
        if (!_histograms.TryGetValue(factor, out var bins))
            bins = _histograms[factor] = OwnProbabilities(factor);
        double rate = flipRate ?? BestFlipRate(bins);
        return new LabelFit(factor, rate, bins.Sum(bin => -bin.Weight * Math.Log(AfterFlips(bin.Probability, rate))));
    }

    private LabelFit BestFactor(double? flipRate) =>
        At(Math.Exp(ParabolicSearch.Minimize(logFactor => At(Math.Exp(logFactor), flipRate).Loss, FirstStep, Math.Log(MaxFactor), FactorAccuracy)), flipRate);

    private double AfterFlips(double probability, double flipRate) => ((1 - flipRate) * probability) + (flipRate * (1 - probability) / (_classesPresent - 1));

    /// <summary>The log-likelihood is concave in the rate, so the sign of its slope says which half the maximum is in.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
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
        double[][] parts = new double[Workspace.PartsOf(_logits.Length / MinScoresPerPart)][];
        _workspace.Team.For(parts.Length, (part, _) => parts[part] = SumLosses((float)factor, _labels.Length * part / parts.Length, _labels.Length * (part + 1) / parts.Length));
        double[] sums = parts[0];
        foreach (double[] other in parts.AsSpan(1))
            TensorPrimitives.Add<double>(sums, other, sums);
        _workspace.Cluster.Sum(sums);
        return [.. Enumerable.Range(0, Bins).Where(bin => sums[bin] > 0).Select(bin => (Math.Exp(-sums[Bins + bin] / sums[bin]), sums[bin]))];
    }

    /// <summary>For some rows, each bin's weight, and then each bin's weighted loss.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] SumLosses(float factor, int start, int end)
    {
        double[] sums = new double[2 * Bins];
        float[] lines = new float[RowChunk.Capacity * _lanes], logProbabilities = new float[RowChunk.Capacity];
        for (int first = start; first < end; first += RowChunk.Capacity)
        {
            int count = Math.Min(RowChunk.Capacity, end - first);
            TensorPrimitives.Multiply(_logits.AsSpan(first * _lanes, count * _lanes), factor, lines);
            Softmax.ApplyToLines(lines, _classes, _labels.AsSpan(first, count), logProbabilities);
            for (int i = 0; i < count; i++)
            {
                double loss = -logProbabilities[i] < MaxLoss ? -logProbabilities[i] : MaxLoss;
                int bin = (int)(loss * BinsPerNat);
                sums[bin] += _weights[first + i];
                sums[Bins + bin] += _weights[first + i] * loss;
            }
        }

        return sums;
    }
}

/// <summary>How well scores explain the labels.</summary>
/// <param name="Factor">What the scores are multiplied by.</param>
/// <param name="FlipRate">The share of labels that is taken as flipped.</param>
/// <param name="Loss">The mean negative log-likelihood.</param>
internal sealed record LabelFit(double Factor, double FlipRate, double Loss);
