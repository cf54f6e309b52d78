namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Network.Signal on the electric devices, beside models that take each reading for a column of its own.</summary>
internal static class Signals
{
    private const int TrainingRows = 999;

    public static void Run()
    {
        var data = NumericCsv.Read(Path.Combine(Bench.Data.Folder, "tables", "electric-devices.csv"));
        (string Name, Func<MLContext, IEstimator<ITransformer>> Trainer)[] models =
        [
            ("`Network.Signal`", ml => Trainer(ml, Network.Signal(channels: 1, data.Width))),
            ("`Network.Mlp`", ml => Trainer(ml, Network.Mlp())),
            ("Default linear model", ml =>
                ml.MulticlassClassification.Trainers.Snvrg(new SnvrgMulticlassTrainer.Options { NumberOfThreads = Bench.Threads })),
        ];
        var train = Bench.Cached(data.Take(TrainingRows).ToMulticlass(new MLContext()));
        var test = data.Where(row => row >= TrainingRows).ToMulticlass(new MLContext());

        Bench.Header("Electric devices", "Test error, %", "By seed", "Log-loss", "Seconds");
        foreach (var (name, trainer) in models)
        {
            var runs = Array.ConvertAll(Bench.Seeds, seed =>
            {
                var ml = new MLContext(seed);
                var (model, seconds) = Bench.Time(() => trainer(ml).Fit(train));
                var metrics = ml.MulticlassClassification.Evaluate(model.Transform(test));
                return (Error: 100 * (1 - metrics.MicroAccuracy), metrics.LogLoss, Seconds: seconds);
            });
            Bench.Row(
                name,
                $"{runs.Average(run => run.Error):F1}",
                string.Join(", ", runs.Select(run => $"{run.Error:F1}")),
                $"{runs.Average(run => run.LogLoss):F3}",
                $"{Bench.Median(runs.Select(run => run.Seconds)):F1}");
        }
    }

    private static SnvrgNetworkTrainer Trainer(MLContext ml, Network network) =>
        ml.MulticlassClassification.Trainers.SnvrgNetwork(
            new SnvrgNetworkTrainer.Options { Network = network, NumberOfThreads = Bench.Threads });
}
