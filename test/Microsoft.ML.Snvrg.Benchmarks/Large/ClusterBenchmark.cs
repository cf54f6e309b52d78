using System.Diagnostics;
using System.Globalization;
using System.Text.Json;

namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>
/// Two ranks against one, each with one thread, and what they send. It starts this program again under mpirun, on this machine alone.
/// </summary>
internal static class ClusterBenchmark
{
    public const string Name = "cluster";

    private const int Copies = 10;
    private const int LeNetPasses = 2;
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
        Bench.Header("Fit", "One rank, s", "Two ranks, s", "Speed-up", "Passes, one and two ranks", "Messages a pass", "Bytes a pass");
        foreach (var (alone, together) in one.Zip(two))
        {
            Bench.Row(
                alone.Task, $"{alone.Seconds:F2}", $"{together.Seconds:F2}", $"{alone.Seconds / together.Seconds:F2}×",
                $"{alone.Passes:F1}, {together.Passes:F1}",
                $"{together.Messages / together.Passes:N0}",
                $"{together.Bytes / together.Passes:N0}");
        }
    }

    private static void RunRank(int repeats, string resultFile)
    {
        using var cluster = new MpiCluster();
        Measurement[] results =
            [Covtype(cluster, Bench.Data.Covtype().ScaleColumns(), repeats), .. LeNet(cluster, Bench.Data.Mnist(), repeats)];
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
        return Measure($"Logistic regression, {Copies} copies of covtype", cluster, repeats, () => Fit(copies));
    }

    private static Measurement[] LeNet(MpiCluster cluster, ImageSet images, int repeats)
    {
        IDataView ours = images.Train.Where(row => row % cluster.Size == cluster.Rank).ToMulticlass(new MLContext());
        TrainingReport Fit(Schedule schedule, int passes)
        {
            TrainingReport report = null;
            new MLContext(seed: 1).MulticlassClassification.Trainers.SnvrgNetwork(new SnvrgNetworkTrainer.Options
            {
                Network = Network.LeNet(images.Channels, images.Height, images.Width),
                Schedule = schedule,
                MaximumNumberOfPasses = passes,
                NumberOfThreads = 1,
                Cluster = cluster,
                OnCompleted = completed => report = completed,
            }).Fit(ours);
            return report;
        }

        var quiet = new Schedule(2048, [2, 8], [512, 128]);
        Fit(quiet, passes: 1);
        return
        [
            Measure("LeNet, MNIST, the default schedule", cluster, repeats, () => Fit(schedule: null, LeNetPasses)),
            Measure($"LeNet, MNIST, {quiet}", cluster, repeats, () => Fit(quiet, LeNetPasses)),
        ];
    }

    private static Measurement Measure(string task, MpiCluster cluster, int repeats, Func<TrainingReport> fit)
    {
        var runs = new List<Measurement>();
        for (int repeat = 0; repeat < repeats; repeat++)
        {
            // The ranks start together, so that none is charged for waiting on another's loading.
            GC.Collect();
            cluster.Max([0]);
            var (messages, bytes, clock) = (cluster.MessagesSent, cluster.BytesSent, Stopwatch.StartNew());
            double passes = fit().Passes;
            double[] seconds = [clock.Elapsed.TotalSeconds];
            (messages, bytes) = (cluster.MessagesSent - messages, cluster.BytesSent - bytes);
            cluster.Max(seconds);
            runs.Add(new Measurement(task, seconds[0], passes, messages, bytes));
        }

        return runs.OrderBy(run => run.Seconds).ElementAt(repeats / 2);
    }

    private sealed record Measurement(string Task, double Seconds, double Passes, long Messages, long Bytes);
}
