using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>Each column's weighted moments over all ranks, implied zeros included.</summary>
internal sealed class ColumnStatistics
{
    // Derived: a spread this far below the mean is the rounding error of the mean itself.
    private const double ConstantBelow = 1e-10;

    private ColumnStatistics(int width)
    {
        Mean = new double[width];
        Variance = new double[width];
        Scale = new double[width];
        NonzeroShare = new double[width];
        ShareAboveMean = new double[width];
        IsAlwaysStored = new bool[width];
    }

    public double[] Mean { get; }

    /// <summary>Zero for a constant column.</summary>
    public double[] Variance { get; }

    /// <summary>
    /// The column's scale (c): its variance over its mean absolute deviation, or zero if it is constant. This ignores
    /// the column's offset and follows its units. It is 1.25 standard deviations of a normal column, yet a half for
    /// every 0/1 column, however rare, so it standardises a table without inflating the rare words of a text.
    /// </summary>
    public double[] Scale { get; }

    /// <summary>The share of the weight on rows whose value is not zero.</summary>
    public double[] NonzeroShare { get; }

    /// <summary>The share of the weight on rows whose value exceeds the mean.</summary>
    public double[] ShareAboveMean { get; }

    /// <summary>Whether every row stores a value for the column, so that it can be shifted in place.</summary>
    public bool[] IsAlwaysStored { get; }

    public static ColumnStatistics Measure(TrainingSet data, Workspace workspace)
    {
        int width = data.Rows.Width;
        var statistics = new ColumnStatistics(width);
        double[] sums = Accumulate(data.Rows, workspace, () => new ValueSums(width));
        for (int j = 0; j < width; j++)
        {
            statistics.Mean[j] = sums[4 * j] / data.TotalWeight;
            statistics.IsAlwaysStored[j] = sums[(4 * j) + 2] == data.TotalRows;
        }

        double[] deviations = DeviationsOfOnes(sums, statistics.Mean) ?? Accumulate(data.Rows, workspace, () => new DeviationSums(statistics.Mean));
        for (int j = 0; j < width; j++)
        {
            double mean = statistics.Mean[j];
            double zeros = statistics.IsAlwaysStored[j] ? 0 : Math.Max(0, data.TotalWeight - sums[(4 * j) + 1]);
            double squared = deviations[4 * j] + (zeros * mean * mean);
            double absolute = deviations[(4 * j) + 1] + (zeros * Math.Abs(mean));
            statistics.NonzeroShare[j] = Math.Min(1, deviations[(4 * j) + 2] / data.TotalWeight);
            statistics.ShareAboveMean[j] = (deviations[(4 * j) + 3] + (mean < 0 ? zeros : 0)) / data.TotalWeight;
            if (squared > ConstantBelow * Math.Abs(mean) * absolute)
                (statistics.Variance[j], statistics.Scale[j]) = (squared / data.TotalWeight, squared / absolute);
        }

        return statistics;
    }

    /// <summary>What <see cref="DeviationSums"/> would find if every stored value is 1, as with categories. Otherwise null.</summary>
    private static unsafe double[]? DeviationsOfOnes(double[] sums, double[] means)
    {
        if (Enumerable.Range(0, means.Length).Any(j => sums[(4 * j) + 3] != 0))
            return null;

        double[] deviations = new double[sums.Length];
        fixed (double* first = deviations)
        {
            for (int j = 0; j < means.Length; j++)
                DoubleSums.AddDeviation(first + (4L * j), value: 1, means[j], weight: sums[(4 * j) + 1]);
        }

        return deviations;
    }

    private static double[] Accumulate(RowStore rows, Workspace workspace, Func<IColumnSums> create)
    {
        var parts = new double[Workspace.PartsFor(rows.ValueCount, DoubleSums.Lanes * (long)rows.Width)][];
        workspace.Team.For(parts.Length, (part, _) =>
        {
            var sums = create();
            rows.ScanRange(part, parts.Length, workspace.Poll, sums.Add);
            parts[part] = sums.Finish();
        });

        foreach (double[] other in parts.AsSpan(1))
            TensorPrimitives.Add<double>(parts[0], other, parts[0]);
        workspace.Cluster.Sum(parts[0]);
        return parts[0];
    }
}
