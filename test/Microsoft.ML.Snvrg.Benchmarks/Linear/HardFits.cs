using System.Diagnostics;
using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Benchmarks.Defaults;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>Fits on which a second-order method has little to gain, or much to hold, beside L-BFGS.</summary>
internal static class HardFits
{
    public const string Name = "hard-fits";

    private const int Classes = 1000;
    private const int Rows = 10_000;
    private const int Columns = 50;
    private const long Budget = 50 << 20;
    private const long SpillingBudget = 12 << 20;

    // In standard deviations of the noise. About half of the rows then lie nearest to their own class's centre.
    private const double CentreSpread = 0.5;

    public static void Run(string[] arguments)
    {
        if (arguments is ["growth", var bytes])
        {
            Console.Write(Growth(long.Parse(bytes, CultureInfo.InvariantCulture)).ToString(CultureInfo.InvariantCulture));
            return;
        }

        (string Name, Action Run)[] parts =
            [("shuttle", Shuttle), ("classes", ManyClasses), ("stopping", Stopping), ("spill", Spill)];
        Bench.Header("ms", "SNVRG", "L-BFGS", "Ratio", "Result");
        foreach (var part in parts.Where(part => arguments.Length == 0 || arguments.Contains(part.Name)))
            part.Run();
    }

    private static void Show(string name, double ours, double peer, string result) =>
        Bench.Row(name, Bench.Milliseconds(ours), Bench.Milliseconds(peer), $"{peer / ours:F1}×", result);

    private static void Shuttle() => CompareDefaults("shuttle, default", PublicTable.In("awkward", ["shuttle"]).Single().Data, null, null);

    private static void ManyClasses()
    {
        var (train, test) = MakeClasses();
        foreach (long? budget in (long?[])[Budget, null])
            CompareDefaults($"{Classes:N0} classes, {(budget is null ? "default budget" : $"{budget >> 20} MB")}", train, test, budget);
    }

    private static void CompareDefaults(string name, Dataset train, Dataset test, long? budget)
    {
        var (view, judged) = (DefaultSpeed.CachedView(train), DefaultSpeed.CachedView(test ?? train));
        (ITransformer Ours, ITransformer Peer) models = default;
        double ours = Bench.Warm(() => { models.Ours = Fit(view, new() { MemoryBudgetInBytes = budget }); });
        var stock = new MLContext(0).Transforms.NormalizeMinMax("Features").Append(DefaultSpeed.Lbfgs(train));
        double peer = Bench.Warm(() => { models.Peer = stock.Fit(view); });

        TrainingReport report = null;
        Fit(view, new() { MemoryBudgetInBytes = budget, OnCompleted = made => report = made });
        double Loss(ITransformer model) => Quality.Of(new MLContext(), model.Transform(judged)).LogLoss;
        string growth = test is null ? "" : $"; the process grew {Bench.InNewProcess(Name, "growth", $"{budget ?? 0}"):F0} MB";
        Show(name, ours, peer, $"{report.StopReason}; log-loss {Loss(models.Ours):F3} against {Loss(models.Peer):F3}{growth}");
    }

    /// <summary>Rows on disk get neither sparse steps nor batches that are drawn by importance.</summary>
    private static void Spill()
    {
        var view = DefaultSpeed.CachedView(TextData.News20(0).Train);
        foreach (long? budget in (long?[])[null, SpillingBudget])
        {
            TrainingReport report = null;
            double seconds = Bench.Warm(() => { Fit(view, new() { MemoryBudgetInBytes = budget, OnCompleted = made => report = made }); });
            string place = report.SpilledToDisk ? "spilled" : "in memory";
            Bench.Row($"news20, {place}", Bench.Milliseconds(seconds), "", "", $"{report.Passes:F0} passes");
        }
    }

    /// <summary>The longest waits, for moments all through a fit with the default budget.</summary>
    private static void Stopping()
    {
        var view = DefaultSpeed.CachedView(MakeClasses().Train);
        double whole = Bench.Time(() => Fit(view, new())).Seconds;
        double[] moments = [.. Enumerable.Range(1, 7).Select(eighth => whole * eighth / 8)];
        double Overrun(double limit) => Bench.Time(() => Fit(view, new() { TimeLimitInSeconds = limit })).Seconds - limit;
        double Wait(double at)
        {
            using var source = new CancellationTokenSource(TimeSpan.FromSeconds(at));
            var clock = Stopwatch.StartNew();
            try
            {
                Fit(view, new() { CancellationToken = source.Token });
            }
            catch (OperationCanceledException)
            {
            }

            return clock.Elapsed.TotalSeconds - at;
        }

        Bench.Row($"{Classes:N0} classes, longest wait after Cancel", Bench.Milliseconds(moments.Max(Wait)), "", "", "");
        Bench.Row($"{Classes:N0} classes, longest overrun of a time limit", Bench.Milliseconds(moments.Max(Overrun)), "", "", "");
    }

    /// <summary>The process's peak during one fit, over what it held before, in MB. A small fit first compiles the code.</summary>
    private static double Growth(long budget)
    {
        var train = MakeClasses().Train;
        Fit(DefaultSpeed.CachedView(train.Where(row => train.Labels[row] < 10)), new());
        var view = DefaultSpeed.CachedView(train);
        GC.Collect();
        long before = Environment.WorkingSet;
        Fit(view, new() { MemoryBudgetInBytes = budget > 0 ? budget : null });
        using var process = Process.GetCurrentProcess();
        return (process.PeakWorkingSet64 - before) >> 20;
    }

    private static MulticlassPredictionTransformer<MaximumEntropyModelParameters> Fit(
        IDataView view, SnvrgMulticlassTrainer.Options options)
    {
        (options.NumberOfThreads, options.PrintWarnings) = (Bench.Threads, false);
        return new MLContext(0).MulticlassClassification.Trainers.Snvrg(options).Fit(view);
    }

    /// <summary>Each class is normal noise around a centre of its own.</summary>
    private static (Dataset Train, Dataset Test) MakeClasses()
    {
        var random = new Random(0);
        double Normal() => Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());
        double[][] centres = [.. Enumerable.Range(0, Classes * Columns).Select(_ => CentreSpread * Normal()).Chunk(Columns)];
        Dataset Draw(int rows)
        {
            float[] labels = [.. Enumerable.Range(0, rows).Select(row => (float)(row % Classes))];
            VBuffer<float> Around(float label) => new(Columns, Array.ConvertAll(centres[(int)label], centre => (float)(centre + Normal())));
            return new Dataset(Array.ConvertAll(labels, Around), labels, Columns);
        }

        return (Draw(Rows), Draw(2 * Classes));
    }
}
