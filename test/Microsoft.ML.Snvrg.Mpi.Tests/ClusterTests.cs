using Microsoft.ML.Snvrg.Mpi.Tests.Ranks;
using Samples.Datasets;

namespace Microsoft.ML.Snvrg.Mpi.Tests;

public sealed class ClusterTests
{
    // From SciPy's L-BFGS-B in double precision.
    public const double CovtypeOptimum = 0.51411531781;

    private static readonly Lazy<Dictionary<int, Mpirun.JobResult>> CovtypeJobs = new(() =>
    {
        using var folder = new TemporaryFolder();
        PublicData.StoreCovtype(folder.Path);
        int[] sizes = [1, 2, 4];
        return sizes.ToDictionary(ranks => ranks, ranks => Mpirun.RunJob("covtype", ranks, folder.Path));
    });

    public static IEnumerable<object[]> Fits => OnTwoAndFourRanks(Scenario.All.Keys);

    public static IEnumerable<object[]> Mishaps => OnTwoAndFourRanks(Mishap.All.Keys);

    public static IEnumerable<object[]> Rules => OnTwoAndFourRanks(Protocol.Names);

    public static IEnumerable<object[]> Shards => OnTwoAndFourRanks(Enum.GetNames<Sharding>()).Prepend([nameof(Sharding.Even), 1]);

    [SkippableTheory]
    [MemberData(nameof(Shards))]
    public void Ranks_reach_the_optimum_of_covtype(string sharding, int ranks)
    {
        Skip.If(KnownData.FromEnvironment() is null, $"{KnownData.EnvironmentVariable} is not set.");
        var outcome = Outcome.Shared(CovtypeJobs.Value[ranks][sharding]);

        Assert.Equal(StopReason.Converged, outcome.StopReason);
        Assert.Equal(CovtypeOptimum, outcome.Objective, 1e-7);
    }

    [SkippableTheory]
    [MemberData(nameof(Fits))]
    public void Ranks_get_the_model_of_one_process(string name, int ranks) =>
        Scenario.AssertMatchesOneProcess(name, Mpirun.SharedJob("synthetic", ranks)[name]);

    [SkippableFact]
    public void Two_ranks_train_LeNet_to_the_accuracy_of_one_process()
    {
        Outcome together = Outcome.Shared(Mpirun.SharedJob("synthetic", 2)["lenet"]), alone = PublicData.LeNet(cluster: null);

        // The standard error of an accuracy on these 500 images is about 0.02.
        Assert.InRange(together.Accuracy, Math.Max(0.75, alone.Accuracy - 0.03), 1);
    }

    [SkippableTheory]
    [MemberData(nameof(Mishaps))]
    public void Trouble_on_one_rank_fails_all_with_the_cause(string name, int ranks) =>
        Mishap.All[name].AssertAllFailed(Mpirun.SharedJob("synthetic", ranks)[name]);

    [SkippableTheory]
    [MemberData(nameof(Rules))]
    public void The_cluster_keeps_its_rules(string rule, int ranks) =>
        Assert.All(Mpirun.SharedJob("synthetic", ranks)[rule], rank => Assert.True(rank.Error is null, rank.Error));

    [SkippableTheory]
    [InlineData(2)]
    [InlineData(4)]
    public void A_rank_that_never_calls_Fit_fails_the_others(int ranks) =>
        Assert.All(Mpirun.SharedJob("synthetic", ranks)["last rank leaves"][..^1], rank =>
            Assert.Contains($"Rank {ranks - 1} disposed of its cluster", rank.Error, StringComparison.Ordinal));

    [SkippableFact]
    public void After_a_rank_is_killed_the_job_resumes_to_the_same_model()
    {
        using var folder = new TemporaryFolder();
        var killed = Mpirun.RunJob("killed", 2, folder.Path);
        Assert.Equal(128 + 9, killed.Exit.Code);
        Assert.Empty(killed.Ranks);

        var again = Mpirun.RunJob("resumed", 2, folder.Path);
        var resumed = Outcome.Shared(again["resumed"]);
        Assert.Equal(Outcome.Shared(again["unbroken"]).Fingerprint, resumed.Fingerprint);

        // A fresh run's first report comes after one pass.
        Assert.InRange(resumed.PassesAtFirstReport, 2, resumed.Passes - 1);
    }

    private static IEnumerable<object[]> OnTwoAndFourRanks(IEnumerable<string> names) =>
        names.SelectMany(_ => new[] { 2, 4 }, (name, ranks) => new object[] { name, ranks });
}
