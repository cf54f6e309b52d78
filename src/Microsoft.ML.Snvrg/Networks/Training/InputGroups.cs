using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The values from <paramref name="Min"/> to <paramref name="Max"/>.</summary>
internal readonly record struct Interval(double Min, double Max)
{
    public static Interval Everything => new(double.NegativeInfinity, double.PositiveInfinity);

    public bool Contains(double value) => value >= Min && value <= Max;

    public bool Contains(Interval other) => Contains(other.Min) && Contains(other.Max);
}

/// <summary>
/// Statistics of the features that share a scale: each column of a table, or each channel of an image. They cover the
/// rows of all ranks, implied zeros included, so every method is collective.
/// </summary>
/// <param name="data">The training rows.</param>
/// <param name="size">The consecutive features in a group.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed class InputGroups(TrainingSet data, int size, Workspace workspace)
{
    /// <summary>A spread this far below the mean is the rounding error of the mean itself. Derived from double precision, with room to spare.</summary>
    private const double MinRelativeSpread = 1e-10;

    public int Size => size;

    public int Count => data.Width / size;

    /// <summary>The least and the greatest value of each group.</summary>
    public Interval[] Ranges()
    {
        // For each group the negated minimum and the maximum, so that one maximum over the ranks gives both.
        double[] bounds = [.. Enumerable.Repeat(double.NegativeInfinity, 2 * Count)];
        if (size > 1)
            AddChannelRanges(bounds);
        else
            AddColumnRanges(bounds);

        workspace.Cluster.Max(bounds);
        return [.. Enumerable.Range(0, Count).Select(group => new Interval(-bounds[2 * group], bounds[(2 * group) + 1]))];
    }

    /// <summary>
    /// The weighted mean and spread of the values that lie within each group's interval. A channel's spread is its standard
    /// deviation. A column's is its variance over its mean absolute deviation, which is 1.25 standard deviations of a normal
    /// column and a half for every 0/1 column, so a rare flag is not inflated.
    /// </summary>
    public (double Mean, double Spread)[] Moments(Interval[] kept)
    {
        double[] zeroWeights = new double[Count], weights = new double[Count], means = new double[Count];
        double[] sums = Sum(4, (block, totals) => AddValues(block, kept, totals));
        for (int group = 0; group < Count; group++)
        {
            bool keepsImpliedZeros = kept[group].Contains(0) && sums[(4 * group) + 3] < (double)data.TotalRows * size;
            zeroWeights[group] = keepsImpliedZeros ? Math.Max(0, (data.TotalWeight * size) - sums[(4 * group) + 2]) : 0;
            weights[group] = sums[(4 * group) + 1] + zeroWeights[group];
            means[group] = sums[4 * group] / weights[group];
        }

        // A second sweep, since one would lose the spread of values that lie far from zero.
        double[] deviations = Sum(2, (block, totals) => AddDeviations(block, kept, means, totals));
        return [.. means.Select((mean, group) =>
        {
            double squared = deviations[2 * group] + (zeroWeights[group] * mean * mean);
            double absolute = deviations[(2 * group) + 1] + (zeroWeights[group] * Math.Abs(mean));
            if (squared <= MinRelativeSpread * Math.Abs(mean) * absolute)
                return (mean, 0);
            return (mean, size > 1 ? Math.Sqrt(squared / weights[group]) : squared / absolute);
        })];
    }

    /// <summary>Adds up so many numbers for each group, in an order that does not depend on the threads.</summary>
    public double[] Sum(int perGroup, Action<RowBlock, double[]> add)
    {
        double[][] totals = new double[Workspace.PartsFor(data.Rows.ValueCount, (long)perGroup * Count)][];
        for (int part = 0; part < totals.Length; part++)
            totals[part] = new double[perGroup * Count];
        data.Rows.Scan(workspace.Team, totals.Length, workspace.Poll, (part, _, block) => add(block, totals[part]));
        foreach (double[] other in totals.AsSpan(1))
            TensorPrimitives.Add<double>(totals[0], other, totals[0]);
        workspace.Cluster.Sum(totals[0]);
        return totals[0];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Extend(double[] bounds, int group, double min, double max)
    {
        bounds[2 * group] = double.MaxNative(bounds[2 * group], -min);
        bounds[(2 * group) + 1] = double.MaxNative(bounds[(2 * group) + 1], max);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int GroupOf(int column) => size == 1 ? column : column / size;

    /// <summary>Each thread keeps every pixel's least and greatest value, so that no image needs a reduction of its own.</summary>
    private void AddChannelRanges(double[] bounds)
    {
        float[] Filled(float value) => [.. Enumerable.Repeat(value, data.Width)];
        var workers = Enumerable.Range(0, workspace.Team.Size)
            .Select(_ => (Image: Filled(0), Min: Filled(float.PositiveInfinity), Max: Filled(float.NegativeInfinity)))
            .ToArray();
        data.Rows.Scan(workspace.Team, data.Rows.ScanParts, workspace.Poll, (_, worker, block) =>
        {
            var (image, min, max) = workers[worker];
            for (int i = 0; i < block.Count; i++)
            {
                block[i].CopyTo(image);
                TensorPrimitives.Min<float>(min, image, min);
                TensorPrimitives.Max<float>(max, image, max);
            }
        });

        foreach (var (_, min, max) in workers)
        {
            for (int pixel = 0; pixel < data.Width; pixel++)
                Extend(bounds, GroupOf(pixel), min[pixel], max[pixel]);
        }
    }

    private void AddColumnRanges(double[] bounds)
    {
        int[] stored = new int[Count];
        data.Rows.Scan(workspace.Poll, block => AddStoredValues(block, bounds, stored));
        for (int column = 0; column < Count; column++)
        {
            if (stored[column] < data.Rows.Count)
                Extend(bounds, column, 0, 0);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddStoredValues(RowBlock block, double[] bounds, int[] stored)
    {
        for (int i = 0; i < block.Count; i++)
        {
            var values = block[i].Values;
            var columns = block[i].Columns;
            for (int k = 0; k < values.Length; k++)
            {
                Extend(bounds, columns[k], values[k], values[k]);
                stored[columns[k]]++;
            }
        }
    }

    /// <summary>For each group: the weighted sum and the weight of the kept values, then the weight and the number of all stored ones.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddValues(RowBlock block, Interval[] kept, double[] totals)
    {
        for (int i = 0; i < block.Count; i++)
        {
            double weight = block[i].Weight;
            var values = block[i].Values;
            var columns = block[i].Columns;
            for (int k = 0; k < values.Length; k++)
            {
                int group = GroupOf(columns[k]);
                var total = totals.AsSpan(4 * group, 4);
                total[2] += weight;
                total[3]++;
                if (!kept[group].Contains(values[k]))
                    continue;
                total[0] += weight * values[k];
                total[1] += weight;
            }
        }
    }

    /// <summary>For each group: the weighted sums of the kept values' squared and absolute deviations.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddDeviations(RowBlock block, Interval[] kept, double[] means, double[] totals)
    {
        for (int i = 0; i < block.Count; i++)
        {
            double weight = block[i].Weight;
            var values = block[i].Values;
            var columns = block[i].Columns;
            for (int k = 0; k < values.Length; k++)
            {
                int group = GroupOf(columns[k]);
                double deviation = kept[group].Contains(values[k]) ? Math.Abs(values[k] - means[group]) : 0;
                totals[2 * group] += weight * deviation * deviation;
                totals[(2 * group) + 1] += weight * deviation;
            }
        }
    }
}
