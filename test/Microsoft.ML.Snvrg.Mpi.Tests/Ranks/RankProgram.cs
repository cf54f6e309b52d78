using System.Diagnostics;
using System.Text.Json;

namespace Microsoft.ML.Snvrg.Mpi.Tests.Ranks;

/// <summary>
/// What mpirun starts. Each rank runs a job's steps in turn on one cluster, and leaves their outcomes in a file for the tests to judge.
/// </summary>
internal static class RankProgram
{
    public static string ResultFile(string folder, string job, int rank) => Path.Combine(folder, $"{job}-{rank}.json");

    /// <summary>Every scenario, each with another sharding than the one before. The tests on threads try every pair.</summary>
    public static IEnumerable<(string Name, Sharding Sharding)> Fits(int ranks) =>
        Scenario.All.Keys.Select((name, index) => (name, (Sharding)((index + (ranks / 2)) % Enum.GetValues<Sharding>().Length)));

    private static void Main(string[] args)
    {
        var (job, folder) = (args[0], args[1]);
        var outcomes = new Dictionary<string, Outcome>();
        using var cluster = new MpiCluster();
        var steps = job switch
        {
            "synthetic" => Synthetic(cluster, folder),
            "covtype" => PublicData.Covtype(cluster, folder),
            "killed" => [("killed", () => Checkpointed(cluster, folder, kill: cluster.Rank == 1))],
            "resumed" =>
            [
                ("resumed", () => Checkpointed(cluster, folder, kill: false)),
                ("unbroken", () => Scenario.All["sigmoid"].Run(cluster, Sharding.Unequal)),
            ],
            _ => throw new ArgumentException($"There is no job '{job}'."),
        };

        // Each step gets a new thread, as Fit may be called from any.
        foreach (var (name, step) in steps)
            outcomes[name] = Task.Factory.StartNew(() => Outcome.Catch(step), TaskCreationOptions.LongRunning).Result;
        File.WriteAllText(ResultFile(folder, job, cluster.Rank), JsonSerializer.Serialize(outcomes));
    }

    /// <summary>The failures come first, so every fit also shows that the cluster has recovered from them.</summary>
    private static IEnumerable<(string, Func<Outcome>)> Synthetic(MpiCluster cluster, string folder)
    {
        foreach (var (name, mishap) in Mishap.All)
            yield return (name, () => mishap.Run(cluster));
        foreach (var step in Protocol.Steps(cluster, folder))
            yield return step;
        foreach (var (name, sharding) in Fits(cluster.Size))
            yield return (name, () => Scenario.All[name].Run(cluster, sharding));
        if (cluster.Size == 2)
            yield return ("lenet", () => PublicData.LeNet(cluster));
        yield return ("last rank leaves", () =>
            cluster.Rank == cluster.Size - 1 ? new Outcome() : Scenario.All["logistic"].Run(cluster, Sharding.Even));
    }

    private static Outcome Checkpointed(MpiCluster cluster, string folder, bool kill)
    {
        var reports = new FirstReport();
        var outcome = Scenario.All["sigmoid"].Run(cluster, Sharding.Unequal, options =>
        {
            (options.CheckpointPath, options.CheckpointIntervalInSeconds) = (Path.Combine(folder, "checkpoint"), 0);
            options.Progress = kill ? new AfterEpoch(Process.GetCurrentProcess().Kill) : reports;
        });
        return outcome with { PassesAtFirstReport = reports.Passes ?? 0 };
    }

    private sealed class FirstReport : IProgress<EpochReport>
    {
        public double? Passes { get; private set; }

        public void Report(EpochReport value) => Passes ??= value.Passes;
    }
}
