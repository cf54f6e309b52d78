using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Learns the <see cref="Scaling"/> around a network from the training rows of all ranks. Every method is collective.</summary>
/// <param name="data">The training rows.</param>
/// <param name="image">The image that a row holds, if it is one. A channel's pixels share a scale, as they share a filter.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed class ScalingEstimator(TrainingSet data, Shape? image, Workspace workspace)
{
    /// <summary>The most features that a warning lists.</summary>
    private const int MaxListed = 5;

    /// <summary>The labels of each rank that give a median. Chosen by hand.</summary>
    private const int MaxLabelSample = 1 << 16;

    private readonly InputGroups _groups = new(data, image?.Pixels ?? 1, workspace);

    /// <summary>Whether a regression's label may have wild values, and is scaled by its median and the spread of the rest.</summary>
    public bool ExpectsWildLabels { get; init; }

    /// <summary>Standardises a regression's label, and leaves the features as they are.</summary>
    public Scaling LabelOnly()
    {
        var scaling = Scaling.None(data.Width);
        if (data.Task != LearningTask.Regression)
            return scaling;

        var (mean, deviation) = ExpectsWildLabels ? RobustLabelMoments() : Standardize(1, 1, (row, values) => values[0] = row.Label)[0];
        return scaling with { OutputOffset = (float)mean, OutputScale = (float)deviation > 0 ? (float)deviation : 1 };
    }

    /// <summary>Centres and scales each group by all its values. The runs of version 1 checkpoints were scaled so.</summary>
    public Scaling Plain()
    {
        var scaling = LabelOnly();
        var moments = _groups.Size > 1
            ? Standardize(_groups.Count, _groups.Size, (row, values) => row.CopyTo(values))
            : _groups.Moments([.. Enumerable.Repeat(Interval.Everything, _groups.Count)]);
        for (int group = 0; group < moments.Length; group++)
            SetGroup(scaling, group, moments[group]);
        return scaling;
    }

    /// <summary>
    /// As <see cref="Plain"/>, with two exceptions. A group that varies only by rounding counts as constant. One with values
    /// beyond its fence is scaled by those within, and compressed.
    /// </summary>
    public Scaling Robust(Action<string> warn)
    {
        var scaling = Plain();
        var ranges = _groups.Ranges();
        var fences = OutlierFences.Find(data, _groups, workspace);
        int[] rounded = Groups(group => ranges[group].Max > ranges[group].Min && OutlierFences.DifferByRounding(ranges[group].Min, ranges[group].Max));
        foreach (int group in rounded)
            SetGroup(scaling, group, (ranges[group].Max, 0));
        if (rounded.Length > 0)
            warn(RoundingWarning(rounded));

        int[] tailed = Groups(group => !fences[group].Contains(ranges[group]));
        if (tailed.Length == 0)
            return scaling;

        var moments = _groups.Moments(fences);
        tailed = [.. tailed.Where(group => moments[group].Spread > 0)];
        if (data.Task == LearningTask.Regression && _groups.Size == 1 && !ExpectsWildLabels)
        {
            var copy = scaling with { InputOffsets = [.. scaling.InputOffsets], InputScales = [.. scaling.InputScales] };
            tailed = [.. tailed.Except(RegressionTails.FollowedByLabel(data, _groups, Compress(copy, tailed, moments)))];
        }

        return Compress(scaling, tailed, moments);
    }

    private (double Centre, double Spread) RobustLabelMoments()
    {
        int stride = Simd.Blocks(Math.Max(1, data.Rows.Count), MaxLabelSample);
        List<(float Value, float Weight)> sample = [];
        data.Rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                if ((block.FirstRow + i) % stride == 0)
                    sample.Add((block[i].Label, block[i].Weight));
            }
        });

        var labels = new WeightedValues([.. sample], workspace.Cluster);
        double median = labels.Median();
        return (median, labels.RobustDeviation(median));
    }

    private int[] Groups(Func<int, bool> condition) => [.. Enumerable.Range(0, _groups.Count).Where(condition)];

    private Scaling Compress(Scaling scaling, int[] groups, (double Mean, double Spread)[] moments)
    {
        foreach (int group in groups)
            SetGroup(scaling, group, moments[group]);
        return scaling with { CompressedInputs = [.. groups.SelectMany(group => Enumerable.Range(group * _groups.Size, _groups.Size))] };
    }

    private string RoundingWarning(int[] groups)
    {
        string list = string.Join(", ", groups.Take(MaxListed)) + (groups.Length > MaxListed ? ", …" : "");
        return $"The network ignores the {(_groups.Size > 1 ? "channels" : "feature slots")} [{list}], whose values differ only by the rounding of a float. "
            + "If the differences are real, subtract an offset before the values become floats.";
    }

    /// <summary>The weighted mean and standard deviation of each of some groups of values, which <paramref name="read"/> takes from a row.</summary>
    private (double Mean, double Spread)[] Standardize(int groups, int groupSize, Action<Row, float[]> read)
    {
        int parts = Workspace.PartsFor(data.Rows.ValueCount, (long)groups * groupSize);
        var scratch = Enumerable.Range(0, parts).Select(_ => (new float[groups * groupSize], new double[groupSize], Totals: new Scatter[groups])).ToArray();
        data.Rows.Scan(workspace.Team, parts, workspace.Poll, (part, _, block) =>
        {
            var (values, group, totals) = scratch[part];
            for (int i = 0; i < block.Count; i++)
            {
                read(block[i], values);
                for (int g = 0; g < groups; g++)
                {
                    TensorPrimitives.ConvertChecked<float, double>(values.AsSpan(g * groupSize, groupSize), group);
                    totals[g] += Scatter.Of(group, block[i].Weight);
                }
            }
        });

        // About the mean as a float, which is the offset that the network gets.
        double[] means = Average((_, scatter) => scatter.Weight * scatter.Mean);
        double[] variances = Average((g, scatter) => scatter.SquaresAbout((float)means[g]));
        return [.. means.Zip(variances.Select(Math.Sqrt))];

        double[] Average(Func<int, Scatter, double> sum)
        {
            double[] totals = [.. Enumerable.Range(0, groups).Select(g => scratch.Sum(part => sum(g, part.Totals[g])))];
            workspace.Cluster.Sum(totals);
            return Array.ConvertAll(totals, total => total / (data.TotalWeight * groupSize));
        }
    }

    private void SetGroup(Scaling scaling, int group, (double Mean, double Spread) moments)
    {
        float scale = moments.Spread > 0 ? (float)Math.Min(1 / moments.Spread, float.MaxValue) : 0;
        scaling.InputOffsets.AsSpan(group * _groups.Size, _groups.Size).Fill((float)moments.Mean);
        scaling.InputScales.AsSpan(group * _groups.Size, _groups.Size).Fill(scale);
    }
}
