using System.Diagnostics;
using System.Globalization;
using System.Text.Json;
using Microsoft.ML.Snvrg.Benchmarks.Defaults;
using Microsoft.ML.Snvrg.Benchmarks.Linear;

namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>
/// Two ranks against one, each with one thread, and what they send. It starts this program again under mpirun, on this machine alone.
/// </summary>
internal static class ClusterBenchmark
{
    public const string Name = "cluster";

    private const int Copies = 10;
    private const int WarmUpRows = 1000;
    private const double CovtypeOptimum = 0.51411531781;

    private static readonly string[] Launcher =
    [
        "--kill-after=5", "900", "mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none",
        "--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "127.0.0.1/8",
    ];

    /// <summary>Prints the table. A time is the median, over the repeats, of the slowest rank's whole Fit.</summary>
    /// <param name="args">Nothing, or the number of repeats.</param>
    public static void Run(string[] args)
    {
        int repeats = args.Length > 0 ? int.Parse(args[0], CultureInfo.InvariantCulture) : 3;
        if (args is [_, var resultFile])
        {
            RunRank(repeats, resultFile);
            return;
        }

        Measurement[] one = Launch(1, repeats), two = Launch(2, repeats);
        Bench.Header("Fit", "One rank, s", "Two ranks, s", "Speed-up", "Passes", "Test error, %", "Messages a pass", "Bytes a pass");
        foreach (var (alone, together) in one.Zip(two))
        {
            Bench.Row(
                alone.Task, $"{alone.Seconds:F2}", $"{together.Seconds:F2}", $"{alone.Seconds / together.Seconds:F2}×",
                $"{alone.Passes:F1}, {together.Passes:F1}",
                alone.Error > 0 ? $"{alone.Error:F2}, {together.Error:F2}" : "",
                $"{together.Messages / together.Passes:N0}",
                $"{together.Bytes / together.Passes:N0}");
        }
    }

    private static void RunRank(int repeats, string resultFile)
    {
        using var cluster = new MpiCluster();
        Measurement[] results =
        [
            Covtype(cluster, Bench.Data.Covtype().ScaleColumns(), repeats),
            Text(cluster, TextData.News20(0), repeats),
            LeNet(cluster, Bench.Data.Mnist(), repeats),
        ];
        if (cluster.Rank == 0)
            File.WriteAllText(resultFile, JsonSerializer.Serialize(results));
    }

    private static Measurement[] Launch(int ranks, int repeats)
    {
        string resultFile = Path.GetTempFileName();
        try
        {
            using var job = Process.Start("timeout", [.. Launcher, "-n", $"{ranks}", Bench.Executable, Name, $"{repeats}", resultFile]);
            job.WaitForExit();
            return job.ExitCode == 0
                ? JsonSerializer.Deserialize<Measurement[]>(File.ReadAllText(resultFile))
                : throw new IOException($"mpirun ended with code {job.ExitCode}. This table needs Open MPI (openmpi-bin) and the data.");
        }
        finally
        {
            File.Delete(resultFile);
        }
    }

    private static Measurement Covtype(MpiCluster cluster, Dataset all, int repeats)
    {
        var ml = new MLContext(seed: 1);

        Dataset ours = all.Where(row => row % cluster.Size == cluster.Rank);
        IDataView Repeat(int copies) => new Dataset(
            [.. Enumerable.Repeat(ours.Rows, copies).SelectMany(rows => rows)],
            [.. Enumerable.Repeat(ours.Labels, copies).SelectMany(labels => labels)],
            all.Width).ToBinary(ml);

        TrainingReport Fit(IDataView rows)
        {
            TrainingReport report = null;
            new MLContext(seed: 1).BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options
            {
                Loss = BinaryLoss.Logistic,
                Penalty = Penalty.None,
                L2Regularization = 1f / all.Count,
                NumberOfThreads = 1,
                Cluster = cluster,
                OnCompleted = completed => report = completed,
            }).Fit(rows);
            return Math.Abs(report.Objective - CovtypeOptimum) <= 1e-4 * CovtypeOptimum
                ? report
                : throw new InvalidOperationException($"The fit ended at {report.Objective}, short of covtype's optimum.");
        }

        Fit(Repeat(1));
        IDataView copies = Repeat(Copies);
        return Measure($"Logistic regression, {Copies} copies of covtype", cluster, repeats, _ => (Fit(copies), null));
    }

    private static Measurement Text(MpiCluster cluster, (Dataset Train, Dataset Test) news, int repeats) =>
        Classify("The default classifier, news20", cluster, news, repeats, () => new SnvrgMulticlassTrainer.Options());

    private static Measurement LeNet(MpiCluster cluster, ImageSet images, int repeats) =>
        Classify("The default LeNet, MNIST", cluster, (images.Train, images.Test), repeats, () =>
            new SnvrgNetworkTrainer.Options { Network = Network.LeNet(images.Channels, images.Height, images.Width) });

    private static Measurement Classify(
        string task, MpiCluster cluster, (Dataset Train, Dataset Test) data, int repeats, Func<SnvrgOptions> newOptions)
    {
        (TrainingReport, ITransformer) Fit(int seed, Dataset rows)
        {
            TrainingReport report = null;
            var options = newOptions();
            (options.NumberOfThreads, options.Cluster, options.OnCompleted) = (1, cluster, completed => report = completed);
            var (trainer, view) = PublicTable.Prepare(new MLContext(seed), options, rows);
            var model = trainer.Fit(view);
            return (report, model);
        }

        var ours = data.Train.Where(row => row % cluster.Size == cluster.Rank);
        Fit(seed: 0, ours.Take(WarmUpRows));
        return Measure(task, cluster, repeats, seed => Fit(seed, ours), data.Test.ToMulticlass(new MLContext()));
    }

    private static Measurement Measure(
        string task, MpiCluster cluster, int repeats, Func<int, (TrainingReport Report, ITransformer Model)> fit, IDataView test = null)
    {
        var runs = new List<Measurement>();
        for (int repeat = 0; repeat < repeats; repeat++)
        {
            // The ranks start together, so that none is charged for waiting on another's loading.
            GC.Collect();
            cluster.Max([0]);
            var (messages, bytes, clock) = (cluster.MessagesSent, cluster.BytesSent, Stopwatch.StartNew());
            var (report, model) = fit(repeat);
            double[] seconds = [clock.Elapsed.TotalSeconds];
            (messages, bytes) = (cluster.MessagesSent - messages, cluster.BytesSent - bytes);
            cluster.Max(seconds);
            double error = test is null ? 0 : Quality.Of(new MLContext(), model.Transform(test)).Error;
            runs.Add(new Measurement(task, seconds[0], report.Passes, error, messages, bytes));
        }

        return runs.OrderBy(run => run.Seconds).ElementAt(repeats / 2) with { Error = runs.Average(run => run.Error) };
    }

    private sealed record Measurement(string Task, double Seconds, double Passes, double Error, long Messages, long Bytes);
}
