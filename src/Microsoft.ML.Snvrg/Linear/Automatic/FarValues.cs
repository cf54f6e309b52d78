using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Tells whether a column's far values, or the L2 that restrains it, hold its weight back. It is collective.</summary>
internal static class FarValues
{
    /// <summary>By how many standard errors each column's bulk says something about the label that <paramref name="x"/> misses.</summary>
    public static double[] Underuse(LinearProblem problem, List<FarColumn> columns, LossFunction loss, float[] x)
    {
        if (columns.Count == 0)
            return [];

        var sample = problem.Sample;
        int outputs = problem.Layout.Outputs;
        float[] slopes = sample.Derivatives(loss, LossPart.Slope, x);
        double[] sums = new double[2 * columns.Count * outputs];
        problem.Workspace.Team.For(columns.Count, (k, _) =>
        {
            var (column, centre, reach) = columns[k];
            for (int row = 0; row < sample.Rows.Count; row++)
            {
                double value = sample.Rows[row][column] - centre;
                for (int output = 0; output < outputs && Math.Abs(value) <= reach; output++)
                {
                    double term = sample.Scale * value * slopes[(row * sample.Products.Lanes) + output];
                    sums[2 * ((k * outputs) + output)] += term;
                    sums[(2 * ((k * outputs) + output)) + 1] += term * term * problem.Multiples[row];
                }
            }
        });

        problem.Workspace.Cluster.Sum(sums);
        var scores = sums.Chunk(2).Select(sum => sum[1] > 0 ? Math.Abs(sum[0]) / Math.Sqrt(sum[1]) : 0);
        return [.. scores.Chunk(outputs).Select(Enumerable.Max)];
    }
}
