using System.Globalization;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// The default linear trainers on ordinary tables, out of fold, beside a linear model whose L2 was tuned by cross-validation.
/// </summary>
internal static class LinearSuite
{
    private const int Folds = 3;
    private const int LargeTable = 500;
    private const double MaxBias = 0.03;

    private static readonly Bounds Large = new(Auc: 0.01, Error: 1.5, LogLoss: 1.08, Rmse: 1.03);
    private static readonly Bounds Small = new(Auc: 0.03, Error: 3, LogLoss: 1.25, Rmse: 1.2);

    public static void Run(string[] filters)
    {
        string folder = Path.Combine(Bench.Data.Folder, "suite");
        var tables = File.ReadLines(Path.Combine(folder, "reference.csv")).Select(line => line.Split(','))
            .Where(cells => cells[1] == "tuned-linear" && (filters.Length == 0 || filters.Any(cells[0].Contains)))
            .Select(cells =>
                new Table(cells[0], NumericCsv.Read(Path.Combine(folder, cells[0] + ".csv.gz")), [.. cells[2..].Select(Number)]))
            .ToLookup(table => table.Name.StartsWith("regression", StringComparison.Ordinal));

        Bench.Header("Table", "Rows", "Error % / log-loss / AUC", "Tuned linear", "Log-loss ratio", "Label noise", "Within bounds");
        List<double> ratios = [.. tables[false].Select(Classify)];
        Bench.Header("Table", "Rows", "RMSE", "Tuned linear", "RMSE ratio", "Bias of the mean", "Rows set aside", "Within bounds");
        ratios.AddRange(tables[true].Select(Regress));
        Console.WriteLine($"\nGeometric mean of the {ratios.Count} ratios: {Math.Exp(ratios.Average(Math.Log)):F4}");
    }

    private static double Number(string cell) => cell == "nan" ? double.NaN : double.Parse(cell, CultureInfo.InvariantCulture);

    private static double Classify(Table table)
    {
        var reports = new List<TrainingReport>();
        double[][] probabilities = OutOfFold(table.Data, (ml, train, test) => Quality.Probabilities(table.Data.Classes.Count == 2
            ? ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { OnCompleted = reports.Add })
                .Fit(train.ToBinary(ml))
                .Transform(test.ToBinary(ml))
            : ml.MulticlassClassification.Trainers.Snvrg(new SnvrgMulticlassTrainer.Options { OnCompleted = reports.Add })
                .Fit(train.ToMulticlass(ml))
                .Transform(test.ToMulticlass(ml))));

        var ours = Quality.Of(probabilities, [.. table.Data.Labels.Select(label => table.Data.Classes.Count(other => other < label))]);
        var tuned = new Quality(table.Reference[0], table.Reference[1], table.Reference[2]);
        double ratio = ours.LogLoss / tuned.LogLoss;
        bool within = ratio <= table.Bounds.LogLoss && ours.Error <= tuned.Error + table.Bounds.Error
            && !(ours.Auc < tuned.Auc - table.Bounds.Auc);
        Bench.Row(
            table.ShortName,
            $"{table.Data.Count:N0}",
            $"{ours}",
            $"{tuned}",
            $"{ratio:F3}",
            $"{reports.Average(report => report.LabelNoise):F3}",
            within ? "yes" : "NO");
        return ratio;
    }

    private static double Regress(Table table)
    {
        var reports = new List<TrainingReport>();
        float[] scores = OutOfFold(table.Data, (ml, train, test) =>
            ml.Regression.Trainers.Snvrg(new SnvrgRegressionTrainer.Options { OnCompleted = reports.Add }).Fit(train.ToRegression(ml))
                .Transform(test.ToRegression(ml)).GetColumn<float>("Score").ToArray());

        double rmse = Math.Sqrt(scores.Zip(table.Data.Labels, (score, label) => Math.Pow(score - label, 2)).Average());
        double bias = (scores.Average() / table.Data.Labels.Average()) - 1;
        double ratio = rmse / table.Reference[0];
        bool within = ratio <= table.Bounds.Rmse && Math.Abs(bias) <= MaxBias;
        Bench.Row(
            table.ShortName,
            $"{table.Data.Count:N0}",
            $"{rmse:G5}",
            $"{table.Reference[0]:G5}",
            $"{ratio:F3}",
            $"{100 * bias:+0.0;−0.0;0.0}%",
            $"{reports.Sum(report => report.SuspectRows.Count)}",
            within ? "yes" : "NO");
        return ratio;
    }

    /// <summary>Each row's prediction from a model of the other folds. Row i is in fold i mod 3.</summary>
    private static T[] OutOfFold<T>(Dataset data, Func<MLContext, Dataset, Dataset, T[]> predict)
    {
        T[][] folds = [.. Enumerable.Range(0, Folds).Select(fold =>
            predict(new MLContext(fold), data.Where(row => row % Folds != fold), data.Where(row => row % Folds == fold)))];
        return [.. Enumerable.Range(0, data.Count).Select(row => folds[row % Folds][row / Folds])];
    }

    private sealed record Bounds(double Auc, double Error, double LogLoss, double Rmse);

    private sealed record Table(string Name, Dataset Data, double[] Reference)
    {
        public string ShortName => Name[(Name.IndexOf('-') + 1)..];

        public Bounds Bounds => Data.Count >= LargeTable ? Large : Small;
    }
}
