using System.Numerics.Tensors;
using System.Runtime.InteropServices;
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
        var values = MemoryMarshal.Cast<double, ValueTotals>(Accumulate(data.Rows, workspace, () => new ValueSums(width)));
        for (int j = 0; j < width; j++)
        {
            statistics.Mean[j] = values[j].Sum / data.TotalWeight;
            statistics.IsAlwaysStored[j] = values[j].Count == data.TotalRows;
        }

        double[] sums = DeviationsOfOnes(values, statistics.Mean)
            ?? Accumulate(data.Rows, workspace, () => new DeviationSums(statistics.Mean));
        var deviations = MemoryMarshal.Cast<double, DeviationTotals>(sums);
        for (int j = 0; j < width; j++)
        {
            double mean = statistics.Mean[j];
            double zeros = statistics.IsAlwaysStored[j] ? 0 : Math.Max(0, data.TotalWeight - values[j].Weight);
            double squared = deviations[j].Squared + (zeros * mean * mean);
            double absolute = deviations[j].Absolute + (zeros * Math.Abs(mean));
            statistics.NonzeroShare[j] = Math.Min(1, deviations[j].NonzeroWeight / data.TotalWeight);
            statistics.ShareAboveMean[j] = (deviations[j].WeightAboveMean + (mean < 0 ? zeros : 0)) / data.TotalWeight;
            if (squared > ConstantBelow * Math.Abs(mean) * absolute)
                (statistics.Variance[j], statistics.Scale[j]) = (squared / data.TotalWeight, squared / absolute);
        }

        return statistics;
    }

    /// <summary>What <see cref="DeviationSums"/> would find if every stored value is 1, as with categories. Otherwise null.</summary>
    private static unsafe double[]? DeviationsOfOnes(ReadOnlySpan<ValueTotals> values, double[] means)
    {
        foreach (var column in values)
        {
            if (column.DistanceFromOne != 0)
                return null;
        }

        double[] deviations = new double[DoubleSums.Lanes * values.Length];
        fixed (double* first = deviations)
        {
            for (int j = 0; j < values.Length; j++)
                DoubleSums.AddDeviation(first + ((long)DoubleSums.Lanes * j), value: 1, means[j], values[j].Weight);
        }

        return deviations;
    }

    private static double[] Accumulate(RowStore rows, Workspace workspace, Func<IColumnSums> create)
    {
        var parts = new double[workspace.PartsFor(rows.ValueCount, DoubleSums.Lanes * (long)rows.Width)][];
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

    /// <summary>One column of <see cref="ValueSums"/>.</summary>
    private readonly record struct ValueTotals(double Sum, double Weight, double Count, double DistanceFromOne);

    /// <summary>One column of <see cref="DeviationSums"/>.</summary>
    private readonly record struct DeviationTotals(double Squared, double Absolute, double NonzeroWeight, double WeightAboveMean);
}
