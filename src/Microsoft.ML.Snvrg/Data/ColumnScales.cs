using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Each column's mean, variance and scale, such that a few extreme values cannot set them and rounding noise does not count as
/// variance. For most columns they are the plain <see cref="ColumnStatistics"/>. Where a few values hold nearly all the variance,
/// they are those of the column clipped around its median.
/// </summary>
internal sealed class ColumnScales
{
    // Derived: two to four units in the last place of single precision. A column that varies by less is constant but for rounding.
    private const double RoundingNoise = 1.0 / (1 << 22);

    // Derived: a smaller scale is all but denormal, and its weight would overflow.
    private const double MinScale = 1e-36;

    // Derived: (mean absolute deviation)² / variance is 0.64 for a normal column and 0.54 for an exponential one, and 4s if a share s
    // of the values is a far sentinel. Over the share that differs from the median, it is above 1 for every column of two values.
    private const double MinConcentration = 0.25;
    private const double MildConcentration = 0.5;

    // Chosen by hand: a common sentinel leaves less than this share of the variance within the two sides of the mean.
    private const double MaxVarianceWithinClusters = 0.01;

    // Derived: values that spread by less differ by a few units in the last place of single precision at most.
    private const double MaxSpreadOfFlag = 1e-12;

    // Chosen by hand: a long tail is clipped at this multiple of this quantile of the distances from the median, or 13 standard deviations
    // of a normal column.
    private const double ClipQuantile = 0.9;
    private const double ClipMultiple = 8;

    // Chosen by hand: values that stand apart by this many spreads are taken for codes or errors. 999 among ages is 60.
    private const double MinFarDistance = 30;

    // Chosen by hand: a column's quantiles come from at most about this many of its values, and all columns' from 32 MB.
    private const int MaxValuesPerColumn = 1 << 14;
    private const int MaxValues = 1 << 22;

    /// <summary>Collective.</summary>
    /// <param name="data">The rows.</param>
    /// <param name="workspace">The run's resources.</param>
    /// <param name="findsEveryTail">Whether <see cref="Bulks"/> covers tails that are too mild to clip, which takes longer.</param>
    public ColumnScales(TrainingSet data, Workspace workspace, bool findsEveryTail = false)
    {
        Plain = ColumnStatistics.Measure(data, workspace);
        Mean = [.. Plain.Mean];
        Variance = [.. Plain.Variance];
        Scale = [.. Plain.Scale];
        BulkShare = Array.ConvertAll(Scale, _ => 1.0);
        for (int j = 0; j < Scale.Length; j++)
            DropIfRoundingNoise(j);

        double concentration = findsEveryTail ? MildConcentration : MinConcentration;
        bool IsSkewed(int j) =>
            Scale[j] > 0 && !IsFlag(j) && (Concentration(j) < concentration * MaxShareOffMedian(j) || HasTwoClusters(j));
        int[] skewed = [.. Enumerable.Range(0, Scale.Length).Where(IsSkewed)];
        var values = Gather(data, skewed, workspace);
        for (int k = 0; k < skewed.Length; k++)
            Clip(skewed[k], new WeightedValues([.. values[k]], workspace.Cluster), data.EffectiveRows);
    }

    public ColumnStatistics Plain { get; }

    public double[] Mean { get; }

    /// <summary>Zero for a constant column.</summary>
    public double[] Variance { get; }

    /// <summary>The variance over the mean absolute deviation, or zero for a constant column.</summary>
    public double[] Scale { get; }

    /// <summary>
    /// The scale of a long-tailed column's middle values, as a share of <see cref="Scale"/>. A classifier's threshold may lie among them.
    /// Otherwise 1.
    /// </summary>
    public double[] BulkShare { get; }

    /// <summary>The columns in which some values stand far apart from the rest.</summary>
    public List<FarColumn> Far { get; } = [];

    /// <summary>The columns that were clipped, each with the distance from its median at which it was.</summary>
    public List<FarColumn> Clipped { get; } = [];

    /// <summary>The skewed columns, each with the centre and the spread of its ordinary values.</summary>
    public List<(int Column, double Centre, double Spread)> Bulks { get; } = [];

    private double Concentration(int column) => Plain.Variance[column] / (Plain.Scale[column] * Plain.Scale[column]);

    // The median is zero if most values are. Otherwise it is not known yet.
    private double MaxShareOffMedian(int column) => Plain.NonzeroShare[column] < 0.5 ? Plain.NonzeroShare[column] : 1;

    /// <summary>The variance of the values that are not zero, over their mean square.</summary>
    private double SpreadOfNonzeros(int column)
    {
        double squaredMean = Plain.Mean[column] * Plain.Mean[column];
        return 1 - (squaredMean / (Plain.NonzeroShare[column] * (Plain.Variance[column] + squaredMean)));
    }

    /// <summary>Whether the column has one value besides zero, and so nothing to clip.</summary>
    private bool IsFlag(int column) => SpreadOfNonzeros(column) < MaxSpreadOfFlag;

    /// <summary>
    /// Whether the values form two tight clusters, as with a common sentinel. A column whose nonzeros are all much alike is a mere flag.
    /// </summary>
    private bool HasTwoClusters(int column)
    {
        double above = Plain.ShareAboveMean[column];
        double varianceBetween = Concentration(column) / (4 * above * (1 - above));
        return varianceBetween > 1 - MaxVarianceWithinClusters && SpreadOfNonzeros(column) > 2 * MaxVarianceWithinClusters;
    }

    private void DropIfRoundingNoise(int column)
    {
        if (Scale[column] > Math.Max(MinScale, RoundingNoise * Math.Abs(Mean[column])))
            return;
        Variance[column] = 0;
        Scale[column] = 0;
    }

    private void Clip(int column, WeightedValues values, double rows)
    {
        double median = values.Median();
        var distances = values.Distances(median);
        double spread = WeightedValues.PerMedianDeviation * distances.Median();
        NoteBulk(column, values, median, spread);
        var gap = TailGap.Find(distances, spread, rows);
        bool hasFarValues = gap is { IsClear: true, TypicalDistance: >= MinFarDistance };
        if (Concentration(column) >= MinConcentration * distances.TotalWeight && !(hasFarValues && HasTwoClusters(column)))
            return;

        double reach = Math.Min(ClipMultiple * distances.Quantile(ClipQuantile), hasFarValues ? gap!.Cutoff : double.MaxValue);
        var clipped = values.Clamp(median - reach, median + reach);
        double mean = clipped.Mean();
        double variance = Math.Pow(clipped.Deviation(mean), 2);
        double scale = variance * clipped.TotalWeight / clipped.Sum(value => Math.Abs(value - mean));

        // A bulk that varies only by rounding leaves the far values as all that the column says.
        if (!(scale > Math.Max(MinScale, ClipMultiple * RoundingNoise * Math.Abs(median))))
            return;
        Mean[column] = mean;
        Variance[column] = variance;
        Scale[column] = scale;
        BulkShare[column] = Math.Min(1, spread / scale);
        Clipped.Add(new FarColumn(column, median, reach));
        if (gap is { IsLikely: true, TypicalDistance: >= MinFarDistance })
            Far.Add(new FarColumn(column, median, gap.Cutoff));
    }

    /// <summary>A value other than zero that most rows share is taken for a code, and the ordinary values are then the others.</summary>
    private void NoteBulk(int column, WeightedValues values, double median, double spread)
    {
        if (median != 0 && values.Share(value => value == median) >= 0.5 && HasTwoClusters(column))
        {
            var others = values.Without(median);
            median = others.Median();
            spread = WeightedValues.PerMedianDeviation * others.Distances(median).Median();
        }

        if (spread > Math.Max(MinScale, ClipMultiple * RoundingNoise * Math.Abs(median)))
            Bulks.Add((column, median, spread));
    }

    /// <summary>
    /// Each column's values, with weights that are shares of the total. Of a long column it takes every so many nonzeros, and
    /// more of those that are far out. Zeros are one entry, on rank 0.
    /// </summary>
    private List<(float Value, float Weight)>[] Gather(TrainingSet data, int[] columns, Workspace workspace)
    {
        var gathered = Array.ConvertAll(columns, _ => new List<(float, float)>());
        if (columns.Length == 0)
            return gathered;

        var samplers = new ColumnSampler?[Scale.Length];
        double wanted = Math.Min(MaxValuesPerColumn, (double)MaxValues / columns.Length);
        for (int k = 0; k < columns.Length; k++)
        {
            int j = columns[k];
            double chance = Math.Min(1, wanted / (Plain.NonzeroShare[j] * data.TotalRows));
            samplers[j] = new ColumnSampler(
                gathered[k], chance, Plain.Mean[j], wanted / (Plain.Variance[j] * data.TotalRows), data.TotalWeight);
            if (workspace.Cluster.Rank == 0)
                gathered[k].Add((0, (float)(1 - Plain.NonzeroShare[j])));
        }

        data.Rows.Scan(workspace.Poll, block => Offer(block, samplers));
        return gathered;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Offer(RowBlock block, ColumnSampler?[] samplers)
    {
        for (int i = 0; i < block.Count; i++)
        {
            var row = block[i];
            var values = row.Values;
            var columns = row.Columns;
            for (int k = 0; k < values.Length; k++)
                samplers[columns[k]]?.Offer(values[k], row.Weight, block.FirstRow + i);
        }
    }

    /// <summary>
    /// Keeps a value with a given chance, or with one that follows its squared distance from the mean if that is greater.
    /// </summary>
    private sealed class ColumnSampler(List<(float, float)> kept, double chance, double mean, double chancePerSquare, double totalWeight)
    {
        // Cited: multiples of the golden ratio spread evenly, whatever period the rows have (Knuth's multiplicative hashing).
        private const uint GoldenRatio = 2654435769;

        public void Offer(float value, float weight, int row)
        {
            double own = Math.Clamp(chancePerSquare * (value - mean) * (value - mean), chance, 1);
            if (value != 0 && (uint)row * GoldenRatio <= own * uint.MaxValue)
                kept.Add((value, (float)(weight / (own * totalWeight))));
        }
    }
}

/// <summary>
/// A column whose values beyond <paramref name="Reach"/> of <paramref name="Centre"/> stand far apart from the rest, as a code for
/// "missing" does.
/// </summary>
internal readonly record struct FarColumn(int Column, double Centre, double Reach)
{
    public bool Holds(float value) => Math.Abs(value - Centre) > Reach;
}
