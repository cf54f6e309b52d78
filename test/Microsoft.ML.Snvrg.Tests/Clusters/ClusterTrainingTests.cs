namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>The trainers' side of a cluster, on threads. Microsoft.ML.Snvrg.Mpi.Tests repeats much of it on real ranks.</summary>
public sealed class ClusterTrainingTests
{
    private static readonly Scenario Network = new(
        () => Table.Dense(4),
        () =>
            new SnvrgNetworkTrainer.Options { Network = Snvrg.Network.Input().Dense(16).Relu().Dropout(0.1f), MaximumNumberOfPasses = 20 });

    public static IEnumerable<object[]> Fits =>
        Scenario.All.Keys.SelectMany(_ => Enum.GetValues<Sharding>(), (name, sharding) => new object[] { name, sharding });

    public static TheoryData<string> Mishaps => [.. Mishap.All.Keys];

    [Theory]
    [MemberData(nameof(Fits))]
    public void Ranks_get_the_model_of_one_process(string name, Sharding sharding) =>
        Scenario.AssertMatchesOneProcess(name, ThreadCluster.Run(4, cluster => Scenario.All[name].Run(cluster, sharding)));

    [Theory]
    [InlineData("logistic")]
    [InlineData("multiclass")]
    [InlineData("l1")]
    [InlineData("wide")]
    public void Many_ranks_that_each_see_one_class_get_the_model_of_one_process(string name) =>
        Scenario.AssertMatchesOneProcess(name, ThreadCluster.Run(32, cluster => Scenario.All[name].Run(cluster, Sharding.SortedByLabel)));

    [Theory]
    [InlineData(Sharding.Even)]
    [InlineData(Sharding.Unequal)]
    [InlineData(Sharding.SortedByLabel)]
    [InlineData(Sharding.FirstEmpty)]
    public void Ranks_train_a_network_as_well_as_one_process(Sharding sharding)
    {
        var scenario = Network with { IsValidated = sharding == Sharding.FirstEmpty };
        var together = Outcome.Shared(ThreadCluster.Run(4, cluster => scenario.Run(cluster, sharding)));

        var alone = scenario.Run(cluster: null, sharding);
        Assert.InRange(together.Objective / alone.Objective, 0.85, 1.15);
        Assert.InRange(together.DistanceFrom(alone), 0, 0.2);
    }

    [Theory]
    [InlineData(new int[0], new int[0])]
    [InlineData(new[] { 4 }, new[] { 16 })]
    [InlineData(new[] { 4, 1 }, new[] { 16, 4 })]
    [InlineData(new[] { 1, 4 }, new[] { 16, 4 })]
    public void Ranks_end_with_one_network_under_any_schedule(int[] loops, int[] batches)
    {
        var schedule = new Schedule(64, loops, batches);
        var together = Outcome.Shared(
            ThreadCluster.Run(3, cluster => Network.Run(cluster, Sharding.FirstEmpty, options => options.Schedule = schedule)));

        Assert.InRange(together.Objective, 0, 0.7 * Math.Log(4));
    }

    [Theory]
    [MemberData(nameof(Mishaps))]
    public void Trouble_on_one_rank_fails_all_with_the_cause(string name) =>
        Mishap.All[name].AssertAllFailed(ThreadCluster.Run(3, Mishap.All[name].Run));

    [Fact]
    public void One_rank_out_of_time_stops_all()
    {
        var ranks = ThreadCluster.Run(3, cluster =>
            Scenario.All["sigmoid"].Run(cluster, Sharding.Even, options => options.TimeLimitInSeconds = cluster.Rank == 1 ? 1e-9 : null));

        Assert.Equal(StopReason.TimeLimit, Outcome.Shared(ranks).StopReason);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_run_that_failed_resumes_to_the_same_model(bool network)
    {
        var scenario = network ? Network : Scenario.All["sigmoid"];
        string path = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName());
        Outcome[] Run(IProgress<EpochReport> progress) =>
            ThreadCluster.Run(3, cluster => scenario.Run(cluster, Sharding.SortedByLabel, options =>
            (options.CheckpointPath, options.CheckpointIntervalInSeconds, options.Progress) =
                (path, 0, cluster.Rank == 1 ? progress : null)));
        try
        {
            Assert.All(Run(new AfterEpoch(() => throw new IOException("Lost."))), rank =>
                Assert.Contains("Lost.", rank.Error, StringComparison.Ordinal));
            Assert.True(File.Exists(path));

            var unbroken = ThreadCluster.Run(3, cluster => scenario.Run(cluster, Sharding.SortedByLabel));
            Assert.Equal(Outcome.Shared(unbroken).Fingerprint, Outcome.Shared(Run(progress: null)).Fingerprint);
        }
        finally
        {
            File.Delete(path);
        }
    }
}
