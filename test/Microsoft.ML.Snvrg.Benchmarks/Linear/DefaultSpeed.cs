namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The whole of <c>Fit</c> with nothing set but the threads, beside the stock trainers with nothing set but theirs.</summary>
internal static class DefaultSpeed
{
    private const int MinRows = 2000;

    public static void RunTables(string[] filters)
    {
        Bench.Header("ms for a default classifier", "Rows × columns", "SNVRG", "L-BFGS behind a normaliser", "Ratio");
        var ratios = new List<double>();
        foreach (var (name, data) in Tables().Where(table => filters.Length == 0 || filters.Any(table.Name.Contains)))
        {
            var view = CachedView(data);
            double ours = Bench.Warm(() => { Ours(data).Fit(view); });
            double peer = Bench.Warm(() => { new MLContext(0).Transforms.NormalizeMinMax("Features").Append(Lbfgs(data)).Fit(view); });
            ratios.Add(peer / ours);
            Bench.Row(name, $"{data.Count:N0} × {data.Width}", Bench.Milliseconds(ours), Bench.Milliseconds(peer), $"{peer / ours:F1}×");
        }

        Bench.Row("Geometric mean", "", "", "", $"{Math.Exp(ratios.Average(Math.Log)):F1}×");
    }

    public static void RunText(string[] filters)
    {
        (string Name, Func<(Dataset Train, Dataset Test)> Read)[] sets =
            [("news20", () => TextData.News20(0)), ("reuters", Bench.Data.Reuters), ("SMS", () => TextData.Sms(0))];
        Bench.Header("ms (test error %) for a default classifier", "SNVRG", "SDCA", "L-BFGS", "Faster peer / SNVRG");
        foreach (var (name, read) in sets.Where(set => filters.Length == 0 || filters.Any(set.Name.Contains)))
        {
            var (train, test) = read();
            var view = CachedView(train);
            (double Seconds, double Error) Measure(Func<Dataset, IEstimator<ITransformer>> trainer)
            {
                ITransformer model = null;
                double seconds = Bench.Warm(() => { model = trainer(train).Fit(view); });
                return (seconds, Quality.Of(new MLContext(), model.Transform(CachedView(test))).Error);
            }

            (double Seconds, double Error)[] results = [Measure(data => Ours(data)), Measure(Sdca), Measure(Lbfgs)];
            double ratio = results[1..].Min(peer => peer.Seconds) / results[0].Seconds;
            Bench.Row([name, .. results.Select(result => $"{Bench.Milliseconds(result.Seconds)} ({result.Error:F2})"), $"{ratio:F1}×"]);
        }
    }

    /// <summary>The suite's classification tables that are large enough to time.</summary>
    public static IEnumerable<(string Name, Dataset Data)> Tables() =>
        Directory.GetFiles(Path.Combine(Bench.Data.Folder, "suite"), "*.csv.gz").Order()
            .Where(file => !Path.GetFileName(file).StartsWith("regression", StringComparison.Ordinal))
            .Select(file => (Name: Path.GetFileName(file).Split('-', '.')[1], Data: NumericCsv.Read(file)))
            .Where(table => table.Data.Count >= MinRows);

    public static IDataView CachedView(Dataset data) =>
        Bench.Cached(IsBinary(data) ? data.ToBinary(new MLContext()) : data.ToMulticlass(new MLContext()));

    public static IEstimator<ITransformer> Ours(Dataset data, int threads = Bench.Threads) => IsBinary(data)
        ? new MLContext(0).BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { NumberOfThreads = threads })
        : new MLContext(0).MulticlassClassification.Trainers.Snvrg(new SnvrgMulticlassTrainer.Options { NumberOfThreads = threads });

    public static IEstimator<ITransformer> Lbfgs(Dataset data) => IsBinary(data)
        ? new MLContext(0).BinaryClassification.Trainers.LbfgsLogisticRegression(options: new() { NumberOfThreads = Bench.Threads })
        : new MLContext(0).MulticlassClassification.Trainers.LbfgsMaximumEntropy(options: new() { NumberOfThreads = Bench.Threads });

    private static IEstimator<ITransformer> Sdca(Dataset data) => IsBinary(data)
        ? new MLContext(0).BinaryClassification.Trainers.SdcaLogisticRegression(options: new() { NumberOfThreads = Bench.Threads })
        : new MLContext(0).MulticlassClassification.Trainers.SdcaMaximumEntropy(options: new() { NumberOfThreads = Bench.Threads });

    private static bool IsBinary(Dataset data) => data.Classes.Count == 2;
}
