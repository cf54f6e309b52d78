using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Benchmarks.Linear;
using Microsoft.ML.Trainers.LightGbm;

namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>The default network beside boosted trees, with two threads each. Fold 0 of three is tested.</summary>
internal static class CurvedTables
{
    private const double Poor = 1.05;
    private const double BlankShare = 0.1;
    private const int Predictions = 2000;

    public static void Run(string[] arguments)
    {
        bool isBlanked = arguments.Contains("blanked");
        var references = PublicTable.References("curved");
        var schedule = arguments.Contains("minibatch") ? new Schedule(baseBatchSize: 64) : null;
        var tables = PublicTable.In("curved", [.. arguments.Except(["blanked", "minibatch"])]).ToArray();

        // Once, so that neither side's first time includes its compilation.
        Measure(tables[0], tables[0].Data.Take(2000), Ours(tables[0], schedule));
        Measure(tables[0], tables[0].Data.Take(2000), Trees(tables[0]));

        var ratios = new List<double[]>();
        Bench.Header(
            isBlanked ? "A tenth of the cells blanked" : "Curved table",
            "Loss",
            "Over tuned trees",
            "Over LightGbm",
            "Time over LightGbm's",
            "Prediction time over its");
        foreach (var table in tables)
        {
            var data = isBlanked ? Blank(table.Data) : table.Data;
            var (ours, trees) = (Measure(table, data, Ours(table, schedule)), Measure(table, data, Trees(table)));
            double tuned = PublicTable.Number(references[table.Name].Single()[1]);
            ratios.Add([ours.Loss / tuned, ours.Loss / trees.Loss, ours.Seconds / trees.Seconds, ours.Prediction / trees.Prediction]);
            Bench.Row([table.Name.Split('-')[1], $"{ours.Loss:G4}", .. ratios[^1].Select(ratio => $"{ratio:F2}")]);
        }

        Bench.Row(["Geometric mean", "", .. ratios[0].Select((_, k) => $"{Math.Exp(ratios.Average(row => Math.Log(row[k]))):F3}")]);
        Console.WriteLine($"\n{ratios.Count(row => row[0] > Poor)} over {Poor} of the tuned trees' loss.");
    }

    public static void RunSizes()
    {
        var covtype = Bench.Data.Covtype();
        Bench.Header("Rows of covtype", "Seconds", "Log-loss", "Growth of the process, MB");
        foreach (int rows in (int[])[50_000, 500_000])
        {
            var (train, test) = covtype.Split((double)rows / covtype.Count, seed: 0);
            var ml = new MLContext(0);
            var view = Bench.Cached(train.ToBinary(ml));
            GC.Collect();
            long before = Environment.WorkingSet, growth = 0;
            var options = new SnvrgNetworkBinaryTrainer.Options { OnCompleted = _ => growth = (Environment.WorkingSet - before) >> 20 };
            var (model, seconds) = Bench.Time(() => ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(view));
            Bench.Row(
                $"{rows:N0}",
                $"{seconds:F1}",
                $"{Quality.Of(ml, model.Transform(test.Take(50_000).ToBinary(ml))).LogLoss:F3}",
                $"{growth}");
        }
    }

    private static Dataset Blank(Dataset data)
    {
        var random = new Random(0);
        VBuffer<float> Blanked(VBuffer<float> row) =>
            new(data.Width, [.. row.DenseValues().Select(value => random.NextDouble() < BlankShare ? float.NaN : value)]);
        return new Dataset(Array.ConvertAll(data.Rows, Blanked), data.Labels, data.Width);
    }

    private static IEstimator<ITransformer> Ours(PublicTable table, Schedule schedule)
    {
        var options = table.NewOptions(isNetwork: true);
        (options.Schedule, options.NumberOfThreads) = (schedule, Bench.Threads);
        return PublicTable.Prepare(new MLContext(0), options, table.Data).Trainer;
    }

    private static IEstimator<ITransformer> Trees(PublicTable table)
    {
        var ml = new MLContext(0);
        if (table.IsRegression)
            return ml.Regression.Trainers.LightGbm(new LightGbmRegressionTrainer.Options { NumberOfThreads = Bench.Threads });
        return table.Data.Classes.Count == 2
            ? ml.BinaryClassification.Trainers.LightGbm(new LightGbmBinaryTrainer.Options { NumberOfThreads = Bench.Threads })
            : ml.MulticlassClassification.Trainers.LightGbm(new LightGbmMulticlassTrainer.Options { NumberOfThreads = Bench.Threads });
    }

    private static (double Loss, double Seconds, double Prediction) Measure(
        PublicTable table, Dataset data, IEstimator<ITransformer> trainer)
    {
        var ml = new MLContext(0);
        IDataView View(Dataset rows) => Bench.Cached(PublicTable.Prepare(ml, table.NewOptions(isNetwork: true), rows).Rows);
        var test = data.Where(row => row % 3 == 0);
        var train = View(data.Where(row => row % 3 != 0));
        var (model, seconds) = Bench.Time(() => trainer.Fit(train));
        var scored = model.Transform(View(test));
        double loss = table.IsRegression ? ml.Regression.Evaluate(scored).RootMeanSquaredError : Quality.Of(ml, scored).LogLoss;
        var some = model.Transform(View(test.Take(Predictions)));
        return (loss, seconds, some.Schema["Score"].Type is VectorDataViewType ? Predict<VBuffer<float>>(some) : Predict<float>(some));
    }

    /// <summary>The least time of three, for rows that are scored one at a time on one thread.</summary>
    private static double Predict<TScore>(IDataView scored) =>
        Enumerable.Range(0, 3).Min(_ => Bench.Time(() => scored.GetColumn<TScore>("Score").Count()).Seconds);
}
