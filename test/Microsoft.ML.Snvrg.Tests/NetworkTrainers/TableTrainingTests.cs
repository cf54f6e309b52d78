using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class TableTrainingTests
{
    // On so many rows of words the default MLP is slow, and makes a second trial only if the first has memorised them.
    private const int LongRunRows = 2500;
    private const int LongRunWidth = 20_000;

    private static readonly Network Small = Network.Mlp(8);

    [Fact]
    public void Noise_is_not_learnt_and_a_clean_label_gets_a_weaker_decay()
    {
        static ToyRow[] Wide(int seed)
        {
            // A seeded Random makes each number from two recent ones, which a network can learn.
            var random = new SplitMix((ulong)seed);
            float[] Bits() => [.. Enumerable.Range(0, 60).Select(_ => (float)random.NextBelow(2))];
            return [.. Enumerable.Range(0, 1500).Select(_ => new ToyRow { Features = Bits(), Flag = random.NextBelow(5) == 0 })];
        }

        var noisy = Toy.Fit(Toy.Options("binary", Network.Mlp()), Wide(1));
        var clean = Toy.Fit(Toy.Options("regression", Network.Mlp()), Toy.Quadrants(1500));
        var metrics = new MLContext().BinaryClassification.Evaluate(noisy.Apply(Wide(2)), "Flag");
        Assert.InRange(metrics.LogLoss / metrics.Entropy, 0.99, 1.05);
        Assert.InRange(noisy.Report.WeightDecay.Value / clean.Report.WeightDecay.Value, 3, 1000);
    }

    [Theory]
    [InlineData(1000, 1100, null, true)]
    [InlineData(LongRunRows, LongRunWidth, null, true)]
    [InlineData(LongRunRows, LongRunWidth, 30, true)]
    [InlineData(LongRunRows, LongRunWidth, 5, false)]
    public void A_network_that_memorises_its_rows_is_no_surer_of_new_ones_than_it_should_be(
        int rows, int width, int? passes, bool hasTrials)
    {
        // The labels are coin flips, so no model has a log-loss below one bit.
        var fitted = Toy.Fit(
            new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(), NumberOfThreads = 2, MaximumNumberOfPasses = passes },
            Words(rows, width, seed: 1));
        Assert.Equal((hasTrials, 1), (fitted.Report.Epochs[^1].Stage > 0, fitted.Report.Epochs[^1].Completion));
        Assert.InRange(
            new MLContext().BinaryClassification.Evaluate(fitted.Apply(Words(1000, width, seed: 2)), "Flag").LogLoss, 0.99, 1.04);
    }

    [Fact]
    public void A_regression_that_memorises_its_rows_stays_near_the_mean_on_new_ones()
    {
        var fitted = Toy.Fit(new SnvrgNetworkRegressionTrainer.Options { NumberOfThreads = 2 }, Words(LongRunRows, LongRunWidth, seed: 1));
        Assert.InRange(fitted.Error(Words(1000, LongRunWidth, seed: 2)), 0.99, 1.04);
    }

    [Fact]
    public void A_slow_search_resumes_to_the_same_bits()
    {
        using var file = new ScratchFile();
        var rows = Words(LongRunRows, LongRunWidth, seed: 1);
        SnvrgNetworkBinaryTrainer.Options Options(string path) =>
            new() { Network = Network.Mlp(), NumberOfThreads = 2, CheckpointPath = path };
        var broken = Options(file.Path);
        broken.Progress = new Watcher(epoch =>
        {
            if (epoch.Stage == 2)
                throw new OperationCanceledException();
        });
        Assert.Throws<OperationCanceledException>(() => Toy.Fit(broken, rows));

        var resumed = Toy.Fit(Options(file.Path), rows, seed: 99);

        Assert.Equal(Toy.Fit(Options(null), rows).Bytes, resumed.Bytes);
    }

    [Fact]
    public void A_run_with_no_room_for_trials_resumes_to_the_same_bits()
    {
        using var file = new ScratchFile();
        var rows = Toy.Noise(2000, seed: 1);
        SnvrgNetworkBinaryTrainer.Options Options(string path) =>
            new() { Network = Small, MaximumNumberOfPasses = 20, CheckpointPath = path, CheckpointIntervalInSeconds = 0 };
        var broken = Options(file.Path);
        broken.Progress = Watcher.FailAt(0.6);
        Assert.Throws<OperationCanceledException>(() => Toy.Fit(broken, rows));

        var resumed = Toy.Fit(Options(file.Path), rows, seed: 99);

        Assert.Equal(0, resumed.Report.Epochs[^1].Stage);
        Assert.Equal(Toy.Fit(Options(null), rows).Bytes, resumed.Bytes);
    }

    [Fact]
    public void Each_class_gets_its_share_of_the_probability()
    {
        ToyRow[] rows = [.. Toy.Quadrants(400).Select((row, i) => row with { Key = i % 3 == 0 ? row.Key : 0 })];
        float[][] scores = [.. Toy.Fit(Toy.Options("multiclass", Small), rows).Apply(rows).GetColumn<float[]>("Score")];
        Assert.All([0, 1, 2, 3], key => Assert.Equal(rows.Count(row => row.Key == key), scores.Sum(row => row[key]), 0.5));
    }

    [Fact]
    public void Trials_are_stages_of_one_run_and_a_given_decay_leaves_one()
    {
        var rows = Toy.Quadrants(200);
        var report = Toy.Fit(Toy.Options("binary", Small), rows).Report;
        Assert.InRange(report.Epochs[^1].Stage, 2, 6);
        Assert.Equal(report.Epochs.Select(epoch => epoch.Passes).Order(), report.Epochs.Select(epoch => epoch.Passes));
        Assert.Equal(1, report.Epochs[^1].Completion);

        var given = Toy.Fit(new SnvrgNetworkBinaryTrainer.Options { Network = Small, WeightDecay = 0.25f }, rows).Report;
        Assert.Equal((1, 0.25), (given.Epochs[^1].Stage, given.WeightDecay));
    }

    [Fact]
    public void A_run_that_is_broken_in_each_stage_resumes_to_the_same_bits()
    {
        using var file = new ScratchFile();
        var rows = Toy.Quadrants(200);
        SnvrgNetworkBinaryTrainer.Options Options() =>
            new() { Network = Small, CheckpointPath = file.Path, CheckpointIntervalInSeconds = 1000 };
        var unbroken = Toy.Fit(Toy.Options("binary", Small), rows);
        foreach (double completion in (double[])[0.4, 0.55, 0.9])
        {
            var broken = Options();
            broken.Progress = Watcher.FailAt(completion);
            Assert.Throws<OperationCanceledException>(() => Toy.Fit(broken, rows));

            // With no time, the run stops after one epoch and returns its best trial.
            var hurried = Options();
            hurried.TimeLimitInSeconds = 1e-9;
            var partial = Toy.Fit(hurried, rows);
            Assert.Equal(StopReason.TimeLimit, partial.Report.StopReason);
            Assert.InRange(partial.Error(rows), 0, 0.35);
        }

        Assert.Equal(unbroken.Bytes, Toy.Fit(Options(), rows, seed: 99).Bytes);
        Assert.Equal(unbroken.Bytes, Toy.Fit(Options(), rows, seed: 98).Bytes);
    }

    /// <summary>Up to 50 words each, and labels that have nothing to do with them.</summary>
    private static ToyRow[] Words(int count, int width, ulong seed)
    {
        var random = new SplitMix(seed);
        return [.. Enumerable.Range(0, count).Select(_ =>
        {
            float[] words = new float[width];
            for (int i = 0; i < 50; i++)
                words[random.NextBelow(width)] = 1;
            return new ToyRow { Features = words, Flag = random.NextBelow(2) == 0, Number = (float)random.NextDouble() };
        })];
    }
}
