using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>
/// Calibrates a classifier that has resisted wrong labels. Its scores favour the true class, and biases that match the labels as they
/// came would move its predictions off that. A slope moves none, and can do much of the same work.
/// </summary>
internal static class LabelKeeping
{
    // Chosen by hand: a class's mean probability is as good as right within this share of its true share.
    private const double Tolerance = 0.03;

    // Chosen by hand: the slopes that are tried are so many steps of this ratio to either side of the best.
    private const double Ratio = 1.12;
    private const int Steps = 16;

    /// <summary>
    /// Of the slopes with the least biases that they need, the one with the least sum of its loss and the labels it moves. Collective.
    /// </summary>
    /// <param name="best">The calibration with the least loss.</param>
    /// <param name="training">The training rows, with the model's scores.</param>
    /// <param name="likelihood">Their plain loss.</param>
    public static Calibration Calibrate(Calibration best, ScoredLabels training, Family likelihood)
    {
        double[] slack = [.. training.ClassShares()[^training.Outputs..].Select(share => Tolerance * Math.Min(share, 1 - share))];
        int[] predicted = Predictions(training);
        var (chosen, least) = (best, double.PositiveInfinity);
        foreach (int direction in (int[])[1, -1])
        {
            for (int step = Math.Min(0, direction); Math.Abs(step) <= Steps; step += direction)
            {
                var unbiased = Calibration.None(training.Outputs) with { Slope = best.Slope * Math.Pow(Ratio, step) };
                var trial = unbiased.Improve(training, likelihood, movesSlope: false, slack);
                var rows = trial.Apply(training);
                double loss = rows.Losses(likelihood).Mean, moved = ShareMoved(rows, predicted);
                (chosen, least) = loss + moved < least ? (trial, loss + moved) : (chosen, least);
                if (moved == 0 || loss > least)
                    break;
            }
        }

        return chosen;
    }

    private static int[] Predictions(ScoredLabels rows) =>
    [
        .. Enumerable.Range(0, rows.Count).Select(row =>
            rows.Outputs == 1
                ? (rows.Scores[row] > 0 ? 1 : 0)
                : TensorPrimitives.IndexOfMax<float>(rows.Scores.AsSpan(row * rows.Lanes, rows.Outputs))),
    ];

    /// <summary>The share of each class's predictions that are lost, averaged over the classes so that a rare one counts too.</summary>
    private static double ShareMoved(ScoredLabels rows, int[] before)
    {
        int[] after = Predictions(rows);
        double[] all = new double[Math.Max(2, rows.Outputs)], moved = new double[all.Length];
        for (int row = 0; row < before.Length; row++)
        {
            all[before[row]] += rows.Shares[row];
            moved[before[row]] += after[row] == before[row] ? 0 : rows.Shares[row];
        }

        rows.Cluster.Sum(all);
        rows.Cluster.Sum(moved);
        return moved.Zip(all, (lost, once) => once > 0 ? lost / once : 0).Average();
    }
}
