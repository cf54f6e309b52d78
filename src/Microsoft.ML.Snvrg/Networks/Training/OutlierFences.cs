using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Finds where the ordinary values of each feature end, from a sample of the rows. A fence is the median plus or minus some
/// median absolute deviations, both taken over the <em>distinct</em> values. A sentinel is then one value however many rows
/// hold it, and so is the zero of a rare flag.
/// </summary>
internal static class OutlierFences
{
    /// <summary>In median absolute deviations. Derived: that is 6.7σ, which a normal column passes once in 10¹¹ rows.</summary>
    private const double HalfWidth = 10;

    /// <summary>For an image, whose subject may be a few bright pixels on a dark ground. Chosen by hand.</summary>
    private const double ImageHalfWidth = 100;

    /// <summary>Values this many units in the last place apart differ by the rounding of a few operations. Chosen by hand.</summary>
    private const int RoundingUlps = 4;

    private const float MinNormal = 1.17549435e-38f;

    // The sample has this many values of each group, within the next two bounds. Chosen by hand, to keep the sort quick.
    private const int SampleSize = 2048;
    private const int MinSampleRows = 16;
    private const int MaxSampleValues = 1 << 21;

    /// <summary>Whether two values differ by no more than rounding could explain, or by a denormal amount.</summary>
    public static bool DifferByRounding(double low, double high)
    {
        float size = (float)Math.Max(Math.Abs(low), Math.Abs(high));
        return high - low <= Math.Max(MinNormal, RoundingUlps * (size - MathF.BitDecrement(size)));
    }

    /// <summary>The fence of each group, which covers those of all ranks. It is unbounded if the sample says too little. Collective.</summary>
    public static Interval[] Find(TrainingSet data, InputGroups groups, Workspace workspace)
    {
        var (sampleRows, members, values) = Sample(data.Rows, groups.Size, workspace.Poll);
        members.AsSpan().Sort(values.AsSpan());

        // For each group the negated lower end and the upper end, so that one maximum over the ranks gives both.
        double[] bounds = [.. Enumerable.Repeat(double.NegativeInfinity, 2 * groups.Count)];
        for (int start = 0, end = 0; start < members.Length; start = end)
        {
            workspace.Poll();
            int group = members[start];
            while (end < members.Length && members[end] == group)
                end++;
            long zeros = ((long)sampleRows * groups.Size) - (end - start);
            if (FenceOf(values.AsSpan(start..end), zeros, groups.Size > 1 ? ImageHalfWidth : HalfWidth) is not { } fence)
                continue;
            bounds[2 * group] = -fence.Min;
            bounds[(2 * group) + 1] = fence.Max;
        }

        workspace.Cluster.Max(bounds);
        return [.. Enumerable.Range(0, groups.Count).Select(group =>
            double.IsFinite(bounds[2 * group]) ? new Interval(-bounds[2 * group], bounds[(2 * group) + 1]) : Interval.Everything)];
    }

    /// <summary>The values that are not zero in some rows, and the group of each.</summary>
    private static (int Rows, int[] Groups, float[] Values) Sample(RowStore rows, int groupSize, Action poll)
    {
        double affordable = (double)MaxSampleValues * rows.Count / Math.Max(1, rows.ValueCount);
        double wanted = Math.Max(MinSampleRows, Math.Min(SampleSize / groupSize, affordable));
        int stride = Math.Max(1, (int)Math.Ceiling(rows.Count / wanted));
        int taken = 0;
        List<int> groups = [];
        List<float> values = [];
        rows.Scan(poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                // One row of each run, at a random place, since a table may repeat with the period of the stride.
                var (run, place) = Math.DivRem(block.FirstRow + i, stride);
                if (place != new SplitMix((ulong)run).NextBelow(stride))
                    continue;

                taken++;
                var row = block[i];
                for (int k = 0; k < row.Count; k++)
                {
                    if (row.Values[k] == 0)
                        continue;
                    groups.Add(row.Columns[k] / groupSize);
                    values.Add(row.Values[k]);
                }
            }
        });
        return (taken, [.. groups], [.. values]);
    }

    private static Interval? FenceOf(Span<float> nonzeros, long zeros, double halfWidth)
    {
        var distinct = Distinct(zeros > 0 ? [.. nonzeros, 0] : [.. nonzeros]);
        if (distinct.Length < 2)
            return null;

        // In a sparse column zero is the ordinary value, however closely the others lie together.
        double center = zeros > nonzeros.Length ? 0 : distinct[(distinct.Length - 1) / 2];
        double[] distances = [.. distinct.ToArray().Select(value => Math.Abs(value - center)).Where(distance => distance > MinNormal).Order()];
        if (distances.Length == 0)
            return null;

        double reach = halfWidth * distances[(distances.Length - 1) / 2];
        return new Interval(center - reach, center + reach);
    }

    /// <summary>Sorts the values, and keeps one of those that differ only by rounding.</summary>
    private static Span<float> Distinct(List<float> values)
    {
        var sorted = CollectionsMarshal.AsSpan(values);
        sorted.Sort();
        int count = 1;
        foreach (float value in sorted[1..])
        {
            if (!DifferByRounding(sorted[count - 1], value))
                sorted[count++] = value;
        }

        return sorted[..count];
    }
}
