using System.Globalization;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>The default MLP on ordinary tables, out of fold, beside a tuned linear model and boosted trees; and on text.</summary>
internal static class NetworkTables
{
    private const int Folds = 3;

    /// <summary>The default recipe's budget on the SMS messages.</summary>
    private const int TextPasses = 5;

    public static void Run(string[] filters)
    {
        string folder = Path.Combine(Bench.Data.Folder, "suite");
        var tables = File.ReadLines(Path.Combine(folder, "reference.csv")).Skip(1).Select(line => line.Split(','))
            .GroupBy(cells => cells[0])
            .Where(table => filters.Length == 0 || filters.Any(table.Key.Contains));

        Bench.Header("Table", "Rows", "Log-loss or RMSE", "Over tuned linear", "Over the better of that and boosted trees");
        List<(double Linear, double Better)> ratios = [];
        foreach (var table in tables)
        {
            var data = NumericCsv.Read(Path.Combine(folder, table.Key + ".csv.gz"));
            bool regression = table.Key.StartsWith("regression", StringComparison.Ordinal);
            var peers = table.ToDictionary(cells => cells[1], cells =>
                double.Parse(cells[regression ? 2 : 3], CultureInfo.InvariantCulture));
            double ours = Bench.Median(Bench.Seeds.Select(seed => OutOfFold(data, regression, seed)));
            ratios.Add((ours / peers["tuned-linear"], ours / peers.Values.Min()));
            Bench.Row(
                table.Key[(table.Key.IndexOf('-') + 1)..],
                $"{data.Count:N0}",
                ours < 1000 ? $"{ours:G4}" : $"{Math.Round(ours / 10) * 10:N0}",
                $"{ratios[^1].Linear:F3}",
                $"{ratios[^1].Better:F3}");
        }

        double GeometricMean(IEnumerable<double> values) => Math.Exp(values.Average(Math.Log));
        Bench.Row(
            "Geometric mean",
            "",
            "",
            $"{GeometricMean(ratios.Select(ratio => ratio.Linear)):F3}",
            $"{GeometricMean(ratios.Select(ratio => ratio.Better)):F3}");
    }

    public static void RunText()
    {
        Message[] messages = [.. File.ReadLines(Path.Combine(Bench.Data.Folder, "tables", "sms-spam.tsv"))
            .Select(line => line.Split('\t', 2))
            .Select(cells => new Message { Label = cells[0] == "spam", Text = cells[1] })];
        Bench.Header("MLP on SMS through FeaturizeText", "Test error, %", "Of each split", "Seconds", "Prediction, µs a row");
        Compare("Default SNVRG", _ => { });
        Compare("K = 0, with the same step and as many steps", options =>
        {
            options.Schedule = new Schedule(Nesting.DefaultEvaluationsPerStep);
            options.MaximumNumberOfPasses = TextPasses;
        });
        Compare("Default SNVRG on the Torch engine's CPU", options => options.Engine = Engine.Torch);

        void Compare(string name, Action<SnvrgNetworkBinaryTrainer.Options> change)
        {
            var runs = Bench.Seeds.Select(seed => FitText(messages, seed, change)).ToArray();
            string each = string.Join(", ", runs.Select(run => $"{100 * run.Error:F2}"));
            Bench.Row(
                name,
                $"{100 * Bench.Median(runs.Select(run => run.Error)):F2}",
                each,
                $"{Bench.Median(runs.Select(run => run.Seconds)):F1}",
                $"{1e6 * Bench.Median(runs.Select(run => run.SecondsPerPrediction)):F0}");
        }
    }

    private static (double Error, double Seconds, double SecondsPerPrediction) FitText(
        Message[] messages, int seed, Action<SnvrgNetworkBinaryTrainer.Options> change)
    {
        var ml = new MLContext(seed);
        var split = ml.Data.TrainTestSplit(ml.Data.LoadFromEnumerable(messages), testFraction: 0.3, seed: seed);
        var featurizer = ml.Transforms.Text.FeaturizeText("Features", nameof(Message.Text)).Fit(split.TrainSet);
        var training = Bench.Cached(featurizer.Transform(split.TrainSet));
        var options = new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(), NumberOfThreads = Bench.Threads };
        change(options);
        var (model, seconds) = Bench.Time(() => ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(training));
        var scored = model.Transform(Bench.Cached(featurizer.Transform(split.TestSet)));
        double error = 1 - ml.BinaryClassification.Evaluate(scored).Accuracy;
        var (scores, scoring) = Bench.Time(() => scored.GetColumn<float>("Score").ToArray());
        return (error, seconds, scoring / scores.Length);
    }

    /// <summary>The RMSE or log-loss of each row under a model of the other folds. Row i is in fold i mod 3.</summary>
    private static double OutOfFold(Dataset data, bool regression, int seed)
    {
        double total = 0;
        for (int fold = 0; fold < Folds; fold++)
        {
            var test = data.Where(row => row % Folds == fold);
            total += test.Count * MeanLoss(new MLContext((seed * Folds) + fold), data.Where(row => row % Folds != fold), test, regression);
        }

        return regression ? Math.Sqrt(total / data.Count) : total / data.Count;
    }

    private static double MeanLoss(MLContext ml, Dataset train, Dataset test, bool regression)
    {
        if (regression)
        {
            var fitted = ml.Regression.Trainers.SnvrgNetwork(
                new SnvrgNetworkRegressionTrainer.Options { Network = Network.Mlp(), NumberOfThreads = 1 })
                .Fit(train.ToRegression(ml));
            return ml.Regression.Evaluate(fitted.Transform(test.ToRegression(ml))).MeanSquaredError;
        }

        if (train.Classes.Count > 2)
        {
            var fitted = ml.MulticlassClassification.Trainers.SnvrgNetwork(
                new SnvrgNetworkTrainer.Options { Network = Network.Mlp(), NumberOfThreads = 1 })
                .Fit(train.ToMulticlass(ml));
            return ml.MulticlassClassification.Evaluate(fitted.Transform(test.ToMulticlass(ml))).LogLoss;
        }

        // From the log-odds, since a float probability rounds to 1.
        var model = ml.BinaryClassification.Trainers.SnvrgNetwork(
            new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(), NumberOfThreads = 1 })
            .Fit(train.ToBinary(ml));
        return model.Transform(test.ToBinary(ml))
            .GetColumn<float>("Score")
            .Zip(test.Labels, (score, label) => Math.Log(1 + Math.Exp(label > 0 ? -score : score)))
            .Average();
    }

    private sealed class Message
    {
        public bool Label { get; set; }

        public string Text { get; set; }
    }
}
