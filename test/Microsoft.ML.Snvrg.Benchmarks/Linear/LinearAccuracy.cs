namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// Default options on raw features, beside a named bounded loss and a stock trainer that is given a normaliser. Means over the splits.
/// </summary>
internal static class LinearAccuracy
{
    private const double FlipRate = 0.2;
    private const int Splits = 3;
    private const int SpambaseSplits = 20;

    private static readonly RegressionLoss[] MeanLosses = [.. Enum.GetValues<RegressionLoss>().Except([RegressionLoss.Quantile])];

    private delegate (Dataset Train, Dataset Test) Split(int seed);

    public static void Run(string[] filters)
    {
        var data = Bench.Data;
        var spambase = NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "spambase.csv.gz"));
        var mnist = new Lazy<ImageSet>(data.Mnist);
        Split fourNine = _ => (FourAgainstNine(mnist.Value.Train), FourAgainstNine(mnist.Value.Test));
        Split digits = _ => (mnist.Value.Train.Take(10_000), mnist.Value.Test);
        Case[] clean =
        [
            new("a9a", _ => data.A9a()),
            new("w8a", Random(data.W8a)),
            new("reuters", _ => data.Reuters()),
            new("SMS", TextData.Sms),
            new("covtype, unscaled", Random(data.Covtype)),
            new("breast cancer", Random(() => data.BreastCancer())),
            new("Spambase", Random(() => spambase), SpambaseSplits),
            new("MNIST 4 against 9", fourNine),
            new("iris", Random(data.Iris)),
            new("wine, quality as a class", Random(data.Wine)),
            new("MNIST, 10,000 rows", digits),
        ];
        string[] alsoFlipped = ["Spambase", "MNIST 4 against 9", "MNIST, 10,000 rows", "reuters", "SMS", "a9a"];
        bool Wanted(string name) => filters.Length == 0 || filters.Any(name.Contains);

        Bench.Header(
            "Test error % / log-loss / AUC", "Default", "Its `LabelNoise`", "Sigmoid or GCE", "L-BFGS, min-max", "L-BFGS, mean-variance");
        foreach (var one in clean.Where(one => Wanted(one.Name)))
            Classify(one, flipped: false, isNamed: filters.Length > 0);
        Bench.Header(
            "A fifth of the training labels flipped",
            "Default",
            "Its `LabelNoise`",
            "Sigmoid or GCE",
            "L-BFGS, min-max",
            "L-BFGS, mean-variance",
            "Flipped among the top suspects");
        foreach (var one in clean.Where(one => alsoFlipped.Contains(one.Name) && Wanted(one.Name)))
            Classify(one, flipped: true, isNamed: filters.Length > 0);

        if (!Wanted("wine"))
            return;
        Bench.Header(["Test RMSE on wine", .. MeanLosses.Select(loss => $"{loss}")]);
        Regress("clean", data.Wine(), (train, _) => train);
        Regress("a tenth of the labels wild", data.Wine(), WithWildLabels);
    }

    private static Split Random(Func<Dataset> read)
    {
        var data = new Lazy<Dataset>(read);
        return seed => data.Value.Split(0.7, seed);
    }

    private static Dataset FourAgainstNine(Dataset digits)
    {
        var two = digits.Where(row => digits.Labels[row] is 4 or 9);
        return two.WithLabels([.. two.Labels.Select(digit => digit == 9 ? 1f : 0f)]);
    }

    private static Dataset WithWildLabels(Dataset data, int seed)
    {
        var random = new Random(seed);
        return data.WithLabels([.. data.Labels.Select(label => random.NextDouble() < 0.1 ? (200 * random.NextSingle()) - 50 : label)]);
    }

    private static void Classify(Case one, bool flipped, bool isNamed)
    {
        // Centring makes a text's rows dense, and L-BFGS then takes many minutes.
        bool centres = isNamed || one.Name != "SMS";
        var results = Enumerable.Range(0, one.Splits).Select(seed =>
        {
            var ml = new MLContext(seed);
            var (right, test) = one.Split(seed);
            var train = flipped ? right.FlipLabels(FlipRate, seed) : right;
            bool binary = train.Classes.Count == 2;
            IDataView View(Dataset rows) => binary ? rows.ToBinary(ml) : rows.ToMulticlass(ml);
            Quality Judge(IEstimator<ITransformer> trainer) => Quality.Of(ml, trainer.Fit(View(train)).Transform(View(test)));

            TrainingReport report = null;
            var ours = Judge(binary
                ? ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { OnCompleted = done => report = done })
                : ml.MulticlassClassification.Trainers.Snvrg(new SnvrgMulticlassTrainer.Options { OnCompleted = done => report = done }));
            var bounded = Judge(binary
                ? ml.BinaryClassification.Trainers.Snvrg(loss: BinaryLoss.Sigmoid)
                : ml.MulticlassClassification.Trainers.Snvrg(loss: MulticlassLoss.GeneralizedCrossEntropy));
            Quality Stock(IEstimator<ITransformer> normalizer) => Judge(normalizer.Append<ITransformer>(
                binary
                    ? ml.BinaryClassification.Trainers.LbfgsLogisticRegression()
                    : ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy()));
            var minMax = Stock(ml.Transforms.NormalizeMinMax("Features"));
            var meanVariance = centres ? Stock(ml.Transforms.NormalizeMeanVariance("Features")) : null;

            // As many suspects as there are flipped labels, which is a harder test than any shorter part of the list.
            double found = report.SuspectRows.Take((int)(FlipRate * train.Count))
                .Select(row => train.Labels[row] != right.Labels[row] ? 1.0 : 0)
                .DefaultIfEmpty()
                .Average();
            return (Ours: ours, Bounded: bounded, MinMax: minMax, MeanVariance: meanVariance, report.LabelNoise, Found: found);
        }).ToArray();

        string[] cells =
        [
            one.Name,
            $"{Quality.Mean([.. results.Select(result => result.Ours)])}",
            $"{results.Average(result => result.LabelNoise):F3}",
            $"{Quality.Mean([.. results.Select(result => result.Bounded)])}",
            $"{Quality.Mean([.. results.Select(result => result.MinMax)])}",
            centres ? $"{Quality.Mean([.. results.Select(result => result.MeanVariance)])}" : "Not run",
        ];
        Bench.Row(flipped ? [.. cells, $"{100 * results.Average(result => result.Found):F0}%"] : cells);
    }

    private static void Regress(string name, Dataset data, Func<Dataset, int, Dataset> spoil) =>
        Bench.Row([name, .. MeanLosses.Select(loss =>
    {
        double error = Enumerable.Range(0, Splits).Average(seed =>
        {
            var ml = new MLContext(seed);
            var (train, test) = data.Split(0.7, seed);
            var trainer = ml.Regression.Trainers.Snvrg(new SnvrgRegressionTrainer.Options { Loss = loss, PrintWarnings = false });
            return ml.Regression.Evaluate(trainer.Fit(spoil(train, seed).ToRegression(ml))
                .Transform(test.ToRegression(ml))).RootMeanSquaredError;
        });
        return $"{error:F3}";
    })]);

    private sealed record Case(string Name, Split Split, int Splits = Splits);
}
