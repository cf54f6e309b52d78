namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkCheckpointTests
{
    private static readonly ToyRow[] Train = Toy.Quadrants(2100);

    [Theory]
    [InlineData(NetworkRecipe.Default)]
    [InlineData(NetworkRecipe.Paper)]
    public void A_broken_run_resumes_to_the_same_bits_and_reports(NetworkRecipe recipe)
    {
        using var file = new ScratchFile();
        SnvrgNetworkTrainer.Options Options(string path) => new()
        {
            Network = Network.Mlp(8).Dropout(0.1f),
            Recipe = recipe,
            Schedule = Schedule.Geometric(128, 2),
            MaximumNumberOfPasses = 5,
            ValidationSet = new MLContext().View(Toy.Quadrants(50, seed: 2)),
            CheckpointPath = path,
        };

        // With no time at all, each call runs one epoch, which is a small part of a pass.
        var hurried = Options(file.Path);
        hurried.TimeLimitInSeconds = 1e-9;
        double[] passes = [.. Enumerable.Range(0, 3).Select(_ => Toy.Fit(hurried, Train).Report.Passes)];
        Assert.Equal([384, 768, 1152], passes.Select(pass => Math.Round(pass * Train.Length)));

        var broken = Options(file.Path);
        (broken.CheckpointIntervalInSeconds, broken.Progress) = (0, Watcher.FailAt(0.7));
        Assert.Throws<OperationCanceledException>(() => Toy.Fit(broken, Train));

        // The seed comes from the checkpoint.
        var (resumed, unbroken) = (Toy.Fit(Options(file.Path), Train, seed: 99), Toy.Fit(Options(null), Train));
        Assert.Equal(unbroken.Bytes, resumed.Bytes);
        Assert.Equal(unbroken.Report.Epochs.Select(Untimed), resumed.Report.Epochs.Select(Untimed));

        var finished = Options(file.Path);
        finished.Progress = Watcher.FailAt(0);
        Assert.Equal(unbroken.Bytes, Toy.Fit(finished, Train).Bytes);

        static EpochReport Untimed(EpochReport report) => report with { Elapsed = default };
    }

    [Fact]
    public void A_checkpoint_from_another_starting_model_is_refused_and_left_alone()
    {
        using var file = new ScratchFile();
        var options = new SnvrgNetworkTrainer.Options { Network = Network.Mlp(4), MaximumNumberOfPasses = 1, CheckpointPath = file.Path };
        options.InitialModel = Toy.Fit(options, Train).Model;
        byte[] saved = File.ReadAllBytes(file.Path);
        Assert.Contains("the starting model", Assert.Throws<InvalidOperationException>(() => Toy.Fit(options, Train)).Message);
        Assert.Equal(saved, File.ReadAllBytes(file.Path));
    }
}
