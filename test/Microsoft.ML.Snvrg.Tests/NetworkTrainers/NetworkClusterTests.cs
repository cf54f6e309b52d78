using Microsoft.ML.Snvrg.Tests.Clusters;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkClusterTests
{
    private static readonly ToyRow[] Train = [.. Toy.Quadrants(900).OrderBy(row => row.Key)];
    private static readonly ToyRow[] Test = Toy.Quadrants(300, seed: 2);

    // Uneven and sorted by class, and one rank has nothing.
    private static readonly ToyRow[][] Shards = [Train[..250], [], Train[250..]];

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(2)]
    public void All_ranks_end_with_one_good_model_within_the_budget(int levels)
    {
        var ranks = ThreadCluster.RunAll(3, cluster =>
        {
            var ml = new MLContext(cluster.Rank);
            TrainingReport report = null;
            var options = new SnvrgNetworkTrainer.Options
            {
                LabelColumnName = "Key",
                Network = Network.Mlp(16),
                Schedule = Schedule.Geometric(64, 2, levels),
                MaximumNumberOfPasses = 16,
                BalanceClasses = true,
                NumberOfThreads = 1,
                Cluster = cluster,
                OnCompleted = made => report = made,
            };
            var model = ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(
                ml.View(Shards[cluster.Rank], 3), ml.View(cluster.Rank == 1 ? Test : [], 3));
            return (Fitted: new Fitted(model, report), cluster.ClockChecks);
        });

        var (first, clockChecks) = ranks[0];
        Assert.All(ranks, rank => Assert.Equal(first.Bytes, rank.Fitted.Bytes));
        Assert.All(ranks, rank => Assert.Equal(first.Report.Objective, rank.Fitted.Report.Objective));
        Assert.InRange(first.Error(Test), 0, 0.08);
        Assert.InRange(first.Report.Passes, 15.5, 16);

        double epochs = first.Report.Passes * Train.Length / first.Report.Schedule.EvaluationsPerEpoch(Train.Length);
        Assert.InRange(clockChecks, 1, epochs / 2);
    }

    [Theory]
    [InlineData(null, null)]
    [InlineData(RegressionLoss.Cauchy, null)]
    [InlineData(null, StepRule.Muon)]
    public void Ranks_agree_on_a_sentinel_that_one_holds_and_on_what_the_trainer_chooses(RegressionLoss? loss, StepRule? rule)
    {
        var ranks = ThreadCluster.RunAll(3, cluster =>
        {
            var ml = new MLContext(cluster.Rank);
            ToyRow[] rows = cluster.Rank == 2 ? [.. Shards[2], new ToyRow { Features = [9999, 0, 0] }] : Shards[cluster.Rank];
            var options = new SnvrgNetworkRegressionTrainer.Options
            {
                Network = Network.Mlp(24),
                Loss = loss,
                StepRule = rule,
                NumberOfThreads = 1,
                Cluster = cluster,
            };
            return new Fitted(Toy.Trainer(ml, options).Fit(ml.View(rows, 3)), null);
        });

        Assert.All(ranks, rank => Assert.Equal(ranks[0].Bytes, rank.Bytes));
        Assert.Equal([0], ranks[0].Model.Scaling.CompressedInputs);
        Assert.InRange(ranks[0].Error(Test), 0, 0.1);
    }

    [Fact]
    public void Ranks_resume_to_the_bits_of_an_unbroken_run_even_after_a_divergence_on_one()
    {
        using var file = new ScratchFile();
        Fitted[] Run(string path, double? seconds = null) => ThreadCluster.RunAll(3, cluster =>
        {
            var options = ModuleTrainingTests.Options();
            (options.Cluster, options.MaximumNumberOfPasses, options.CheckpointPath) = (cluster, 6, path);
            options.TimeLimitInSeconds = cluster.Rank == 2 ? seconds : null;
            bool resumes = path is not null && File.Exists(path);
            return new FakeTorch { RuinedStep = cluster.Rank == 0 && !resumes ? 2 : -1 }.Fit(options, Shards[cluster.Rank]);
        });

        var unbroken = Run(path: null)[0];
        Assert.Single(unbroken.Report.Epochs, epoch => epoch.Undone);
        for (int slice = 0; slice < 3; slice++)
            Assert.All(Run(file.Path, seconds: 1e-9), rank => Assert.Equal(StopReason.TimeLimit, rank.Report.StopReason));
        Assert.All(Run(file.Path), rank => Assert.Equal(unbroken.Bytes, rank.Bytes));
    }
}
