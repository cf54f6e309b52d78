using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Tables of how well predictions match labels.</summary>
internal static class MetricSections
{
    // With more classes, a matrix is too wide to read and the commonest mistakes stand in its place.
    private const int MaxMatrixClasses = 12;
    private const int MistakesShown = 15;

    /// <summary>Every model but one with a decision predicts the likeliest class.</summary>
    public static Section Metrics(string title, TaskKind task, Measurement measured, Decision? decision)
    {
        (string, Outcomes?)[] ours =
            decision is null ? [("SNVRG", measured.Ours)] : [("SNVRG", decision.Judged), ("SNVRG without the threshold", measured.Ours)];
        var stock = measured.Stock.Select(peer => (Peers.Name(peer.Peer, task, measured.Ours.Yardstick), peer.Outcomes));
        return Metrics(title, task, [.. ours, .. stock], measured.Baseline);
    }

    /// <summary>A row for each model, and last for the baseline. A model with no outcomes diverged.</summary>
    public static Section Metrics(string title, TaskKind task, (string Name, Outcomes? Outcomes)[] models, Outcomes baseline)
    {
        (string Name, Func<Outcomes, double> Value, string Format)[] metrics = task switch
        {
            TaskKind.Binary =>
            [
                ("Error", o => o.Error, "0.00%"), ("Mean error of a class", o => o.MeanClassError, "0.00%"),
                ("AUC", o => o.Auc, "F4"), ("F1", o => o.F1, "F4"), ("Log loss", o => o.LogLoss, "F4"),
            ],
            TaskKind.Multiclass =>
            [
                ("Error", o => o.Error, "0.00%"), ("Mean error of a class", o => o.MeanClassError, "0.00%"),
                ("Log loss", o => o.LogLoss, "F4"),
            ],
            _ when baseline.Yardstick.Power is not null =>
            [
                (baseline.LossTitle, o => o.MeanLoss, "amount"), ("RMS error", o => o.RmsError, "amount"),
                ("Predicted total over actual", o => o.Mean(row => o.Predictions[row].Value) / o.Mean(row => o.Labels[row]), "F3"),
            ],
            _ when baseline.Yardstick.Quantile is not null =>
            [
                (baseline.LossTitle, o => o.MeanLoss, "amount"),
                ("Labels at or below the prediction", o => o.Mean(row => o.Residual(row) <= 0 ? 1 : 0), "0.0%"),
            ],
            _ =>
            [
                ("RMS error", o => o.RmsError, "amount"), ("Mean absolute error", o => o.MeanAbsoluteError, "amount"),
                ("R squared", o => o.RSquared, "F4"),
            ],
        };

        // Adding 0 turns a rounded -0 into 0.
        static string Show(double value, string format) => !double.IsFinite(value)
            ? "-"
            : format == "amount" ? Wording.Amount(value, 5) : (Math.Round(value, 4) + 0.0).ToString(format, null);
        string[] Row(string name, Outcomes? outcomes) => outcomes is null
            ? [name, "diverged", .. metrics.Skip(1).Select(_ => "")]
            : [name, .. metrics.Select(metric => Show(metric.Value(outcomes), metric.Format))];

        return new Section(
            baseline.Weights is null ? title : $"{title}, by their weights",
            ["Model", .. metrics.Select(metric => metric.Name)],
            [.. models.Select(model => Row(model.Name, model.Outcomes)), Row(Peers.BaselineName(task, baseline), baseline)])
        {
            Note = task switch
            {
                TaskKind.Binary => "Lower is better, except for AUC and F1. " +
                    "AUC is the chance that a positive row scores above a negative one. Log loss judges the probabilities.",
                TaskKind.Multiclass => "Lower is better. The mean error of a class counts a rare class as much as a common one. " +
                    "Log loss judges the probabilities.",
                _ when baseline.Yardstick.Power is not null =>
                    "The deviance is the mean over the rows, and lower is better. The predicted total should be about the actual one.",
                _ when baseline.Yardstick.Quantile is float level =>
                    $"The pinball loss is in the label's units, and lower is better. About {level:0.#%} of the labels should lie below.",
                _ => "The errors are in the label's units. " +
                    "R squared is 1 for a perfect model, and about 0 for one that is no better than the mean.",
            },
        };
    }

    public static Section Confusion(Outcomes outcomes, string[] classes)
    {
        int[,] counts = outcomes.Confusion(classes.Length);
        int[] all = [.. Enumerable.Range(0, classes.Length)];
        string[] names = Array.ConvertAll(classes, Wording.Shorten);
        if (classes.Length > MaxMatrixClasses)
        {
            return new Section(
                "Commonest mistakes",
                ["Label", "Predicted", "Rows"],
                [.. all.SelectMany(label => all.Select(predicted => (label, predicted)))
                .Where(cell => cell.label != cell.predicted && counts[cell.label, cell.predicted] > 0)
                .OrderByDescending(cell => counts[cell.label, cell.predicted])
                .Take(MistakesShown)
                .Select(cell => new[] { names[cell.label], names[cell.predicted], $"{counts[cell.label, cell.predicted]:N0}" })])
            { FirstNumber = 2 };
        }

        int[] totals = Array.ConvertAll(all, label => all.Sum(predicted => counts[label, predicted]));
        string[] Row(int label) =>
        [
            names[label], .. all.Select(predicted => $"{counts[label, predicted]:N0}"),
            totals[label] == 0 ? "-" : $"{(double)counts[label, label] / totals[label]:0.0%}",
        ];
        return new Section("Confusion matrix", ["Label \\ predicted", .. names, "Found"], [.. all.Select(Row)])
        {
            Note = "Each row is a label, and each column what the model predicted for it.",
            Shade = (label, column) =>
                column >= 1 && column <= classes.Length ? counts[label, column - 1] / Math.Max(1.0, totals[label]) : 0,
        };
    }

    public static Section Leaderboard(Trial[] trials, string loss, int folds)
    {
        const int Shown = 5;
        return new Section(
            $"Sweep: {Wording.Count(trials.Length, "trial")}, by {folds}-fold cross-validation on the training rows",
            ["Settings", "Trial", loss],
            [.. trials.Where((trial, rank) => rank < Shown || trial.Number == 1)
                .Select(trial => new[] { trial.Recipe.Settings(), $"{trial.Number}", Wording.Amount(trial.Loss, 4) })])
        {
            Note = "The best was kept. The held-out rows took no part in choosing it.",
        };
    }
}
