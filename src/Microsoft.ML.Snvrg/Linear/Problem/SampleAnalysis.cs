using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>Measures an iterate on the sample. What it returns is over all ranks, so those methods are collective.</summary>
internal sealed class SampleAnalysis(RowSample sample, Layout layout, int classes, Workspace workspace)
{
    // Chosen by hand: with this share of exact fits, the median residual is well below the noise in the other rows.
    private const double CommonShare = 1 / 3.0;

    private double? _commonLabel;
    private float[] _scores = [];

    /// <summary>This rank's sampled rows.</summary>
    public int Count => sample.Rows.Count;

    /// <summary>The median label if much of the weight is on it, though not all. Otherwise NaN.</summary>
    public double CommonLabel => _commonLabel ??= FindCommonLabel();

    /// <summary>The class that a row's scores predict.</summary>
    public static int Predict(ReadOnlySpan<float> scores) => scores.Length == 1 ? (scores[0] > 0 ? 1 : 0) : TensorPrimitives.IndexOfMax(scores);

    /// <summary>Scores this rank's sampled rows, for <see cref="Line"/> to return until the next call of any other method.</summary>
    public void Score(float[] x) => _scores = sample.Scored.ScoresAt(x);

    public ReadOnlySpan<float> Line(int row) => _scores.AsSpan(row * sample.Products.Lanes, layout.Outputs);

    /// <summary>The label less the score that <see cref="Line"/> returns.</summary>
    public float Residual(int row) => Label(row) - Line(row)[0];

    public float Label(int row) => sample.Scored.Labels[row];

    /// <summary>The row's share of the weight on all ranks.</summary>
    public double Weight(int row) => sample.Scored.Weights[row] * sample.Scale;

    public WeightedValues Labels() => Collect(Label);

    /// <summary>The labels less the scores.</summary>
    public WeightedValues Residuals(float[] x)
    {
        Score(x);
        return Collect(Residual);
    }

    /// <summary>
    /// The residuals that say how noisy the labels are. If much of the weight is on one label, as with zeros among claims, a model can
    /// fit those rows exactly, and they are left out.
    /// </summary>
    public WeightedValues NoiseResiduals(float[] x)
    {
        double common = CommonLabel;
        Score(x);
        return Collect(Residual, row => Label(row) != common);
    }

    public double MeanLoss(float[] x, LossFunction loss) => Sum(sample.Scored.Differentiate(loss, LossPart.Slope, x, lines: null, withValue: true) * sample.Scale);

    /// <summary>The mean over all rows of a loss's <see cref="LossPart.Curvature"/>, for the first output.</summary>
    public double MeanCurvature(float[] x, LossFunction loss)
    {
        float[] curvatures = sample.Derivatives(loss, LossPart.Curvature, x);
        double sum = 0;
        for (int i = 0; i < Count; i++)
            sum += curvatures[i * sample.Products.Lanes];
        return Sum(sum * sample.Scale);
    }

    /// <summary>The root mean square of the loss's slope, for the output where it is largest: the noise in a gradient.</summary>
    public double SlopeSpread(float[] x, LossFunction loss)
    {
        float[] slopes = sample.Derivatives(loss, LossPart.Slope, x);
        double[] squares = new double[layout.Outputs];
        for (int i = 0; i < Count; i++)
        {
            // The slopes come weighted, so their squares have one weight too many.
            double weight = Math.Max(float.Epsilon, sample.Scored.Weights[i]);
            for (int output = 0; output < layout.Outputs; output++)
            {
                double slope = slopes[(i * sample.Products.Lanes) + output];
                squares[output] += slope * slope / weight * sample.Scale;
            }
        }

        workspace.Cluster.Sum(squares);
        return Math.Sqrt(squares.Max());
    }

    /// <summary>The loss's gradient.</summary>
    public float[] Gradient(float[] x, LossFunction loss) => sample.Moment<Plain>(sample.Derivatives(loss, LossPart.Slope, x));

    public ClassifierSummary Summarize(float[] x)
    {
        Score(x);
        var summary = new ClassifierSummary(classes, layout.Outputs == 1 ? new ScoreHistogram() : null);
        for (int i = 0; i < Count; i++)
            summary.Add(Line(i)[0], Predict(Line(i)), (int)Label(i), Weight(i));
        summary.Total(workspace.Cluster);
        return summary;
    }

    private double FindCommonLabel()
    {
        var labels = Labels();
        double median = labels.Median();
        return labels.Share(label => label == median) is >= CommonShare and < 1 ? median : double.NaN;
    }

    private double Sum(double ours)
    {
        Span<double> sum = [ours];
        workspace.Cluster.Sum(sum);
        return sum[0];
    }

    /// <summary>A value of each sampled row, or of those that pass a test.</summary>
    public WeightedValues Collect(Func<int, float> value, Func<int, bool>? keep = null) =>
        new([.. Enumerable.Range(0, Count).Where(keep ?? (_ => true)).Select(row => (value(row), (float)Weight(row)))], workspace.Cluster);
}
