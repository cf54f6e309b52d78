using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>Measures an iterate on the sample. What it returns is over all ranks, so those methods are collective.</summary>
internal sealed class SampleAnalysis(RowSample sample, Layout layout, int classes, Workspace workspace)
{
    private readonly RowProducts _products = new(sample.Rows, layout, workspace);

    /// <summary>This rank's sampled rows.</summary>
    public int Count => sample.Rows.Count;

    private float[] Lines => field ??= _products.NewLines();

    /// <summary>The class that a row's scores predict.</summary>
    public static int Predict(ReadOnlySpan<float> scores) => scores.Length == 1 ? (scores[0] > 0 ? 1 : 0) : TensorPrimitives.IndexOfMax(scores);

    /// <summary>Scores this rank's sampled rows, for <see cref="Line"/> to return until the next call of any other method.</summary>
    public void Score(float[] x) => _products.Multiply<Plain>(x, Lines);

    public ReadOnlySpan<float> Line(int row) => Lines.AsSpan(row * _products.Lanes, layout.Outputs);

    public float Label(int row) => sample.Rows[row].Label;

    /// <summary>The row's share of the weight on all ranks.</summary>
    public double Weight(int row) => sample.Rows[row].Weight * sample.Scale;

    public WeightedValues Labels() => Collect(Label);

    /// <summary>The labels less the scores.</summary>
    public WeightedValues Residuals(float[] x)
    {
        Score(x);
        return Collect(row => Label(row) - Line(row)[0]);
    }

    /// <summary>The root mean square of the loss's slope, for the output where it is largest: the noise in a gradient.</summary>
    public double SlopeSpread(float[] x, LossFunction loss)
    {
        _products.Differentiate(loss, LossPart.Slope, x, Lines);
        double[] squares = new double[layout.Outputs];
        for (int i = 0; i < Count; i++)
        {
            // The slopes come weighted, so their squares have one weight too many.
            double weight = Math.Max(float.Epsilon, sample.Rows[i].Weight);
            for (int output = 0; output < layout.Outputs; output++)
                squares[output] += Math.Pow(Line(i)[output], 2) / weight * sample.Scale;
        }

        workspace.Cluster.Sum(squares);
        return Math.Sqrt(squares.Max());
    }

    /// <summary>The loss's gradient.</summary>
    public float[] Gradient(float[] x, LossFunction loss)
    {
        float[] gradient = new float[x.Length];
        _products.Differentiate(loss, LossPart.Slope, x, Lines);
        _products.MultiplyTransposed<Plain>(Lines, sample.Scale, gradient);
        workspace.Cluster.Sum(gradient);
        return gradient;
    }

    public ClassifierSummary Summarize(float[] x)
    {
        Score(x);
        var summary = new ClassifierSummary(classes, layout.Outputs == 1 ? new ScoreHistogram() : null);
        for (int i = 0; i < Count; i++)
            summary.Add(Line(i)[0], Predict(Line(i)), (int)Label(i), Weight(i));
        summary.Total(workspace.Cluster);
        return summary;
    }

    private WeightedValues Collect(Func<int, float> value)
    {
        var values = new (float Value, float Weight)[Count];
        for (int i = 0; i < values.Length; i++)
            values[i] = (value(i), (float)Weight(i));
        return new WeightedValues(values, workspace.Cluster);
    }
}
