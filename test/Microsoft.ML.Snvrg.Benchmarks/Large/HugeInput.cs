namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>A training set of more than 2^31 values, whose labels follow one known feature.</summary>
internal static class HugeInput
{
    private const int Width = 256;
    private const int Rows = (int)((1L << 31) / Width) + 100_000;

    public static void Run()
    {
        var random = new Random(0);
        float[] noise = [.. Enumerable.Range(0, 1 << 22).Select(_ => random.NextSingle() - 0.5f)];
        IEnumerable<bool> Generate(float[] features)
        {
            var rows = new Random(1);
            for (int row = 0; row < Rows; row++)
            {
                noise.AsSpan(rows.Next(noise.Length - Width), Width).CopyTo(features);
                yield return rows.NextDouble() < 1 / (1 + Math.Exp(-4 * features[^1]));
            }
        }

        TrainingReport report = null;
        var options = new SnvrgBinaryTrainer.Options
        {
            Loss = BinaryLoss.Logistic,
            Tolerance = 1e-4f,
            NumberOfThreads = Bench.Threads,
            OnCompleted = done => report = done,
        };
        var model = new MLContext(0).BinaryClassification.Trainers.Snvrg(options).Fit(Streams.View(Width, Generate)).Model.SubModel;
        Bench.Header("Values", "Seconds", "Ended", "Spilled", "The weight that is 4", "Largest of those that are 0");
        Bench.Row(
            $"{report.RowsUsed * Width:N0}",
            $"{report.Elapsed.TotalSeconds:F0}",
            $"{report.StopReason}",
            $"{report.SpilledToDisk}",
            $"{model.Weights[^1]:F3}",
            $"{model.Weights.SkipLast(1).Max(Math.Abs):F3}");
    }
}
