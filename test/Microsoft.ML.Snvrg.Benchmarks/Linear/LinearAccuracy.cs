namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>Default options on raw features, beside stock trainers that are given a normaliser. Medians over the seeds.</summary>
internal static class LinearAccuracy
{
    private delegate (Dataset Train, Dataset Test) Split(int seed);

    public static void Run()
    {
        var data = Bench.Data;
        var (spambase, mnist) = (NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "spambase.csv.gz")), data.Mnist());
        var (a9a, reuters, fourNine) = (data.A9a(), data.Reuters(), (FourAgainstNine(mnist.Train), FourAgainstNine(mnist.Test)));

        Bench.Header("Test error, % (log-loss)", "SNVRG", "L-BFGS, min-max", "L-BFGS, mean-variance");
        Binary("a9a", _ => a9a);
        Binary("w8a", Random(data.W8a()));
        Binary("reuters", _ => reuters);
        Binary("covtype, unscaled", Random(data.Covtype()));
        Binary("breast cancer", Random(data.BreastCancer()));
        Binary("Spambase", Random(spambase));
        Binary("MNIST 4 against 9", _ => fourNine);
        Binary("Spambase, a fifth flipped", Flipped(Random(spambase)));
        Binary("MNIST 4 against 9, a fifth flipped", Flipped(_ => fourNine));
        Binary("reuters, a fifth flipped", Flipped(_ => reuters));

        Bench.Header("Test error, % (log-loss)", "Generalised cross-entropy", "Softmax", "L-BFGS, min-max");
        Multiclass("iris", Random(data.Iris()));
        Multiclass("wine, quality as a class", Random(data.Wine()));
        Multiclass("MNIST, 10,000 rows", _ => (mnist.Train.Take(10_000), mnist.Test));
        Multiclass("the same, a fifth flipped", Flipped(_ => (mnist.Train.Take(10_000), mnist.Test)));

        Bench.Header(["Test RMSE on wine", .. Enum.GetNames<RegressionLoss>()]);
        Regression("clean", Random(data.Wine()));
        Regression("a tenth of the labels wild", seed => Random(data.Wine())(seed) is var (train, test) ? (WithWildLabels(train, seed), test) : default);
    }

    private static Split Random(Dataset data) => seed => data.Split(0.7, seed);

    private static Split Flipped(Split split) => seed => split(seed) is var (train, test) ? (train.FlipLabels(0.2, seed), test) : default;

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

    private static void Binary(string name, Split split) => Compare(
        name,
        split,
        (ml, data) => data.ToBinary(ml),
        (ml, scored) => ml.BinaryClassification.Evaluate(scored) is var metrics ? (1 - metrics.Accuracy, metrics.LogLoss * Math.Log(2)) : default,
        ml => ml.BinaryClassification.Trainers.Snvrg(),
        ml => ml.Transforms.NormalizeMinMax("Features").Append(ml.BinaryClassification.Trainers.LbfgsLogisticRegression()),
        ml => ml.Transforms.NormalizeMeanVariance("Features").Append(ml.BinaryClassification.Trainers.LbfgsLogisticRegression()));

    private static void Multiclass(string name, Split split) => Compare(
        name,
        split,
        (ml, data) => data.ToMulticlass(ml),
        (ml, scored) => ml.MulticlassClassification.Evaluate(scored) is var metrics ? (1 - metrics.MicroAccuracy, metrics.LogLoss) : default,
        ml => ml.MulticlassClassification.Trainers.Snvrg(loss: MulticlassLoss.GeneralizedCrossEntropy),
        ml => ml.MulticlassClassification.Trainers.Snvrg(loss: MulticlassLoss.Softmax),
        ml => ml.Transforms.NormalizeMinMax("Features").Append(ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy()));

    private static void Compare(
        string name,
        Split split,
        Func<MLContext, Dataset, IDataView> view,
        Func<MLContext, IDataView, (double Error, double LogLoss)> evaluate,
        params Func<MLContext, IEstimator<ITransformer>>[] trainers)
    {
        var splits = Bench.Seeds.Select(seed => split(seed)).ToArray();
        Bench.Row([name, .. trainers.Select(trainer =>
        {
            var results = splits.Select((parts, seed) => new MLContext(seed) is var ml ? evaluate(ml, trainer(ml).Fit(view(ml, parts.Train)).Transform(view(ml, parts.Test))) : default).ToArray();
            return $"{100 * Bench.Median(results.Select(result => result.Error)):F2} ({Bench.Median(results.Select(result => result.LogLoss)):F3})";
        })]);
    }

    private static void Regression(string name, Split split) => Bench.Row([name, .. Enum.GetValues<RegressionLoss>().Select(loss =>
    {
        double error = Bench.Median(Bench.Seeds.Select(seed =>
        {
            var (ml, (train, test)) = (new MLContext(seed), split(seed));
            return ml.Regression.Evaluate(ml.Regression.Trainers.Snvrg(loss: loss).Fit(train.ToRegression(ml)).Transform(test.ToRegression(ml))).RootMeanSquaredError;
        }));
        return $"{error:F3}";
    })]);
}
