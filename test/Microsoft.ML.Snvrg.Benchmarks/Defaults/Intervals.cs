using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>
/// Intervals between two quantiles, widened until they cover a held-out fifth of the training rows as they should (Romano, Patterson and
/// Candès, 2019). The peer is the same kind of model of the mean, with one width that is set in the same way. Fold 0 is tested.
/// </summary>
internal static class Intervals
{
    private const float Miss = 0.1f;

    public static void Run(string[] arguments)
    {
        Bench.Header("A 90% interval", "Coverage", "Interval score over a constant width's", "Seconds");
        foreach (var (name, data) in PublicTable.In("curved", [.. arguments.Except(["network"]).DefaultIfEmpty("regression")]))
        {
            Dataset test = data.Where(row => row % 3 == 0), rest = data.Where(row => row % 3 != 0);
            Dataset train = rest.Where(row => row % 5 != 0), heldOut = rest.Where(row => row % 5 == 0);
            Func<Dataset, float[]> Fit(RegressionLoss loss, float level = 0.5f)
            {
                SnvrgOptions options = arguments.Contains("network")
                    ? new SnvrgNetworkRegressionTrainer.Options { Loss = loss, Quantile = level }
                    : new SnvrgRegressionTrainer.Options { Loss = loss, Quantile = level };
                var ml = new MLContext(0);
                var (trainer, rows) = PublicTable.Prepare(ml, options, train);
                var model = trainer.Fit(rows);
                return some => [.. model.Transform(some.ToRegression(ml)).GetColumn<float>("Score")];
            }

            (double Coverage, double Score) Judge(Func<Dataset, float[]> lower, Func<Dataset, float[]> upper)
            {
                (float Label, float Low, float High)[] Bounds(Dataset rows) =>
                    [.. rows.Labels.Zip(lower(rows), upper(rows)).Select(row =>
                        (row.First, Math.Min(row.Second, row.Third), Math.Max(row.Second, row.Third)))];
                static float Outside((float Label, float Low, float High) row) => Math.Max(row.Low - row.Label, row.Label - row.High);
                float margin = Bounds(heldOut).Select(Outside).Order().ElementAt((int)((1 - Miss) * heldOut.Count));
                var rows = Bounds(test);
                return (
                    rows.Average(row => Outside(row) <= margin ? 1.0 : 0),
                    rows.Average(row => row.High - row.Low + (2 * margin) + (2 / Miss * Math.Max(0, Outside(row) - margin))));
            }

            var (ours, seconds) = Bench.Time(() =>
                Judge(Fit(RegressionLoss.Quantile, Miss / 2), Fit(RegressionLoss.Quantile, 1 - (Miss / 2))));
            var mean = Fit(RegressionLoss.Squared);
            Bench.Row(name.Split('-')[1], $"{100 * ours.Coverage:F1}%", $"{ours.Score / Judge(mean, mean).Score:F2}", $"{seconds:F2}");
        }
    }
}
