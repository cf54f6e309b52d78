using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Turns the profile of the columns into the <see cref="Scaling"/> of a network's inputs.</summary>
/// <param name="data">The training rows.</param>
/// <param name="image">The image that a row holds, if it is one. A channel's pixels share a scale, as they share a filter.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed class ScalingEstimator(TrainingSet data, Shape? image, Workspace workspace)
{
    // Chosen by hand: an input is scaled by its bulk, and compressed, if its far values make its spread this many times as large.
    private const double MaxInflation = 3;

    private readonly int _size = image?.Pixels ?? 1;

    /// <summary>Collective.</summary>
    /// <param name="label">A regression's units, if a tail that its label follows is to stay as it is.</param>
    /// <param name="warn">Takes a warning.</param>
    public Scaling Estimate(LabelScale? label, Action<string> warn)
    {
        var columns = new ColumnScales(data, workspace, findsEveryTail: _size == 1);
        int[] rounded = [.. Enumerable.Range(0, data.Width).Where(j => columns.Scale[j] == 0 && columns.Plain.Scale[j] > 0)];
        if (rounded.Length > 0 && _size == 1)
        {
            warn(
                $"The network ignores the feature slots [{Runs.RunIdentity.Digest([.. rounded.Select(j => $"{j}")])}], whose values differ "
                + "only by the rounding of a float. If the differences are real, subtract an offset before the values become floats.");
        }

        var plain = Pool(columns.Plain.Mean, columns.Plain.Variance, columns.Plain.Scale);
        var bulk = Pool(columns.Mean, columns.Variance, columns.Scale);
        foreach (var (column, centre, spread) in _size == 1 ? columns.Bulks : [])
            bulk[column] = (centre, spread);

        List<int> tails =
            [.. Enumerable.Range(0, bulk.Length).Where(k => bulk[k].Spread > 0 && plain[k].Spread > MaxInflation * bulk[k].Spread)];
        if (label is { } units && _size == 1 && tails.Count > 0)
            tails = [.. tails.Except(FollowedByLabel(tails, bulk, units))];
        tails.ForEach(group => plain[group] = bulk[group]);
        return Of([.. plain.Select((own, group) => bulk[group].Spread > 0 ? own : bulk[group])]) with
        {
            CompressedInputs = [.. tails.SelectMany(group => Enumerable.Range(group * _size, _size))],
        };
    }

    /// <summary>By all the values, as the runs of version 1 checkpoints were scaled. Collective.</summary>
    public Scaling Plain()
    {
        var plain = ColumnStatistics.Measure(data, workspace);
        return Of(Pool(plain.Mean, plain.Variance, plain.Scale));
    }

    /// <summary>Each column's centre and scale, or each channel's mean and standard deviation.</summary>
    private (double Centre, double Spread)[] Pool(double[] means, double[] variances, double[] scales) => _size == 1
        ? [.. means.Zip(scales)]
        : [.. means.Zip(variances).Chunk(_size).Select(pixels =>
        {
            double mean = (float)pixels.Average(pixel => pixel.First);
            return (mean, Math.Sqrt(pixels.Average(pixel => pixel.Second + Math.Pow((float)pixel.First - mean, 2))));
        })];

    private Scaling Of((double Centre, double Spread)[] groups)
    {
        float[] Each(Func<(double Centre, double Spread), double> value) =>
            [.. groups.SelectMany(group => Enumerable.Repeat((float)value(group), _size))];
        return new Scaling(
            Each(group => group.Centre), Each(group => group.Spread > 0 ? Math.Min(1 / group.Spread, float.MaxValue) : 0), 0, 1);
    }

    /// <summary>
    /// The columns that correlate clearly better with the label as they are than compressed. If a price grows in step with an area,
    /// the largest areas carry most of its variance, and a network could hardly undo their compression.
    /// </summary>
    private IEnumerable<int> FollowedByLabel(List<int> tails, (double Centre, double Spread)[] bulk, LabelScale units)
    {
        // For each column as it is and then compressed: the means of x, x² and x times the standardised label.
        double[] sums = new double[6 * tails.Count];
        data.Rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                double share = block[i].Weight / data.TotalWeight, label = units.ToSolver(block[i].Label);
                for (int form = 0; form < 2 * tails.Count; form++)
                {
                    double x = (block[i][tails[form / 2]] - bulk[tails[form / 2]].Centre) / bulk[tails[form / 2]].Spread;
                    x = form % 2 == 0 ? x : Scaling.Compress((float)x);
                    sums[3 * form] += share * x;
                    sums[(3 * form) + 1] += share * x * x;
                    sums[(3 * form) + 2] += share * x * label;
                }
            }
        });

        // A lone far value explains z²/n of the variance by chance.
        workspace.Cluster.Sum(sums);
        double Explained(int form) => Math.Pow(sums[(3 * form) + 2], 2) / (sums[(3 * form) + 1] - Math.Pow(sums[3 * form], 2));
        return tails.Where((_, k) =>
            Explained(2 * k) > Explained((2 * k) + 1) + (Math.Pow(Selection.RowLosses.Surely, 2) / data.TotalRows));
    }
}
