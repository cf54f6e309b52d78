using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Learns the <see cref="Scaling"/> around a network from its training rows.</summary>
internal static class ScalingEstimator
{
    /// <summary>Uses the rows of all ranks. Collective.</summary>
    /// <param name="data">The training rows.</param>
    /// <param name="scaleInputs">Whether to scale the features. Regression labels are always standardised.</param>
    /// <param name="image">The image that a row holds, if it is one. A channel's pixels share a scale, as they share a filter.</param>
    /// <param name="workspace">The run's resources.</param>
    public static Scaling Learn(TrainingSet data, bool scaleInputs, Shape? image, Workspace workspace)
    {
        var scaling = Scaling.None(data.Width);
        if (scaleInputs && image is { Pixels: > 1 } shape)
        {
            var channels = Standardize(data, shape.Channels, shape.Pixels, workspace, (row, values) => row.CopyTo(values));
            for (int j = 0; j < data.Width; j++)
                SetInput(scaling, j, channels[j / shape.Pixels].Mean, channels[j / shape.Pixels].Deviation);
        }
        else if (scaleInputs)
        {
            var columns = ColumnStatistics.Measure(data, workspace);
            for (int j = 0; j < data.Width; j++)
                SetInput(scaling, j, columns.Mean[j], columns.Scale[j]);
        }

        if (data.Task != LearningTask.Regression)
            return scaling;

        var (mean, deviation) = Standardize(data, 1, 1, workspace, (row, values) => values[0] = row.Label)[0];
        return scaling with { OutputOffset = (float)mean, OutputScale = (float)deviation > 0 ? (float)deviation : 1 };
    }

    /// <summary>The weighted mean and standard deviation of each of some groups of values, which <paramref name="read"/> takes from a row.</summary>
    private static (double Mean, double Deviation)[] Standardize(TrainingSet data, int groups, int groupSize, Workspace workspace, Action<Row, float[]> read)
    {
        int parts = Workspace.PartsFor(data.Rows.ValueCount, (long)groups * groupSize);

        // Two sweeps, since one would lose the spread of values that lie far from zero.
        double[] means = Average((_, x) => TensorPrimitives.Sum<double>(x));
        double[] variances = Average((g, x) =>
        {
            TensorPrimitives.Subtract(x, (float)means[g], x);
            return TensorPrimitives.SumOfSquares<double>(x);
        });
        return [.. means.Zip(variances.Select(Math.Sqrt))];

        double[] Average(Func<int, double[], double> sum)
        {
            var scratch = Enumerable.Range(0, parts).Select(_ => (new float[groups * groupSize], new double[groupSize], Totals: new double[groups])).ToArray();
            data.Rows.Scan(workspace.Team, parts, workspace.Poll, (part, _, block) =>
            {
                var (values, group, own) = scratch[part];
                for (int i = 0; i < block.Count; i++)
                {
                    read(block[i], values);
                    for (int g = 0; g < groups; g++)
                    {
                        TensorPrimitives.ConvertChecked<float, double>(values.AsSpan(g * groupSize, groupSize), group);
                        own[g] += block[i].Weight * sum(g, group);
                    }
                }
            });
            double[] totals = [.. Enumerable.Range(0, groups).Select(g => scratch.Sum(part => part.Totals[g]))];
            workspace.Cluster.Sum(totals);
            return Array.ConvertAll(totals, total => total / (data.TotalWeight * groupSize));
        }
    }

    private static void SetInput(Scaling scaling, int column, double center, double spread)
    {
        scaling.InputOffsets[column] = (float)center;
        scaling.InputScales[column] = spread > 0 ? (float)Math.Min(1 / spread, float.MaxValue) : 0;
    }
}
