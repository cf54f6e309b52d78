using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Shows what each threshold of a binary model would find.</summary>
internal static class ThresholdSections
{
    // The rows of the table. Chosen by hand.
    private static readonly double[] Recalls = [0.1, 0.25, 0.5, 0.7, 0.8, 0.9, 0.95];

    public static Section Table(Outcomes leftOut, Decision? decision, string positive)
    {
        const float Usual = 0.5f;
        float threshold = decision?.Threshold ?? Usual;
        Cutoff saved = Cutoff.Of(leftOut.At(threshold), threshold);
        Cutoff[] all = Cutoff.All(leftOut);
        var costs = decision?.Aim as CostAim;
        static string Share(double share) => double.IsFinite(share) ? $"{share:0.0%}" : "-";
        string[] Row(Cutoff cutoff) =>
        [
            $"{Wording.Chance(cutoff.Threshold)}{(cutoff == saved ? " (saved)" : "")}", Share((double)cutoff.Flagged / cutoff.Rows),
            Share(cutoff.Recall), Share(cutoff.Precision), double.IsFinite(cutoff.Lift) ? $"{cutoff.Lift:0.0}" : "-",
            .. costs is null ? Array.Empty<string>() : [Wording.Amount(costs.CostOf(cutoff) / cutoff.Rows, 3)],
        ];
        IEnumerable<Cutoff> shown = saved.Positives == 0
            ? []
            : Recalls.Select(recall => all.First(cutoff => cutoff.Recall >= recall)).Prepend(saved).DistinctBy(cutoff => cutoff.Flagged);
        return new Section(
            $"Thresholds for {Wording.Quote(positive)}, on {Wording.Count(saved.Rows, "left-out row")}",
            ["From a probability of", "Rows flagged", "Recall", "Precision", "Lift", .. costs is null
                ? Array.Empty<string>()
                : ["Cost of a row"]],
            [.. shown.OrderByDescending(cutoff => cutoff.Threshold).Select(Row)])
        {
            Note = "Recall is the share of the positive rows that are flagged, and precision the share of the flagged rows that are " +
                "positive. Lift is how many times better that is than picking rows at random. " +
                "To save another threshold, train with --recall, --precision or --costs.",
        };
    }
}
