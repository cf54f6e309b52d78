using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>Measures an iterate on the sample. What it returns is over all ranks, so those methods are collective.</summary>
internal sealed class SampleAnalysis(RowSample sample, RowSample wide, Layout layout, int classes, Workspace workspace)
{
    /// <summary>This rank's sampled rows.</summary>
    public int Count => sample.Rows.Count;

    /// <summary>The class that a row's scores predict.</summary>
    public static int Predict(ReadOnlySpan<float> scores) =>
        scores.Length == 1 ? (scores[0] > 0 ? 1 : 0) : TensorPrimitives.IndexOfMax(scores);

    public WeightedValues Labels() => new(
        [.. Enumerable.Range(0, Count).Select(row => (sample.Scored.Labels[row], (float)(sample.Scored.Weights[row] * sample.Scale)))],
        workspace.Cluster);

    public double Objective(float[] x, Objective objective) => MeanLoss(x, objective.Loss) + objective.Regularizer.Value(x);

    public double MeanLoss(float[] x, LossFunction loss) =>
        Sum(sample.Scored.Differentiate(loss, LossPart.Slope, x, lines: null, withValue: true) * sample.Scale);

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
        var slopesOf = wide.Scored.Derivatives(loss, LossPart.Slope, x);
        double[][] parts = new double[RowSums.PartsFor(layout, wide.Rows.Count, values: 0, workspace)][];
        wide.Products.ForChunks(parts.Length, (chunk, part, first) =>
        {
            var slopes = slopesOf(chunk, first);
            double[] sums = parts[part] ??= new double[layout.Outputs];
            for (int i = 0, lanes = wide.Products.Lanes; i < chunk.Rows.Length; i++)
            {
                // The slopes come weighted, so their squares have one weight too many.
                double factor = wide.Scale / Math.Max(float.Epsilon, chunk.Loss.Weights[i]);
                for (int output = 0; output < sums.Length; output++)
                    sums[output] += factor * slopes[(i * lanes) + output] * slopes[(i * lanes) + output];
            }
        });

        double[] squares = [.. Enumerable.Range(0, layout.Outputs).Select(output => parts.Sum(sums => sums?[output] ?? 0))];
        workspace.Cluster.Sum(squares);
        return Math.Sqrt(squares.Max());
    }

    /// <summary>The loss's gradient.</summary>
    public float[] Gradient(float[] x, LossFunction loss) => wide.Moment<Plain>(loss, LossPart.Slope, x);

    /// <summary>For each class, the share of all the weight that is in it and is predicted rightly.</summary>
    public double[] SharesRight(float[] x)
    {
        float[] scores = sample.Scored.ScoresAt(x);
        double[] right = new double[classes];
        for (int row = 0; row < Count; row++)
        {
            int predicted = Predict(scores.AsSpan(row * sample.Products.Lanes, layout.Outputs));
            right[predicted] += predicted == sample.Scored.Labels[row] ? sample.Scored.Weights[row] * sample.Scale : 0;
        }

        workspace.Cluster.Sum(right);
        return right;
    }

    private double Sum(double ours)
    {
        Span<double> sum = [ours];
        workspace.Cluster.Sum(sum);
        return sum[0];
    }
}
