using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Shows how well bounds hold the labels, beside bounds of one width.</summary>
internal static class IntervalSection
{
    public static Section Of((string Name, double Level, Outcomes Outcomes)[] models)
    {
        (_, double level, Outcomes first) = models[0];
        float reach = (float)first.Quantile(row => Math.Abs(first.Residual(row)), level);
        Outcomes even = first with
        {
            Predictions = Array.ConvertAll(first.Predictions, row => row with { Bounds = (row.Value - reach, row.Value + reach) }),
        };
        return new Section(
            "Intervals",
            ["Bounds", "Meant to hold", "Hold", "Mean width", "Interval score"],
            [.. models.Select(model => Row(model.Name, model.Level, model.Outcomes)), Row("One width for all rows", level, even)])
        {
            Note = "The interval score is the width, plus a charge for each label outside, and lower is better. " +
                "The one width lies around the prediction, and was chosen on these very rows.",
        };
    }

    // The score is Winkler's, as in Gneiting and Raftery (2007).
    private static string[] Row(string name, double level, Outcomes outcomes)
    {
        (float Lower, float Upper) Bounds(int row) => outcomes.Predictions[row].Bounds!.Value;
        double Outside(int row) => Math.Max(0, Interval.Miss(outcomes.Labels[row], Bounds(row)));
        double width = outcomes.Mean(row => (double)Bounds(row).Upper - Bounds(row).Lower);
        return
        [
            name, $"{level:0.0#%}", $"{outcomes.Mean(row => Outside(row) > 0 ? 0 : 1):0.0%}", Wording.Amount(width, 4),
            Wording.Amount(width + (2 / (1 - level) * outcomes.Mean(Outside)), 4),
        ];
    }
}
