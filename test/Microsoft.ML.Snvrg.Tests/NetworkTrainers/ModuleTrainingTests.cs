namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class ModuleTrainingTests
{
    private static readonly ToyRow[] Train =
        [.. Toy.Quadrants(1000).Map((value, _) => (100 * value) + 5).Select(row => row with { Number = (10 * row.Number) + 3 })];
    private static readonly Network Layers = Network.Mlp(24);

    internal static SnvrgNetworkRegressionTrainer.Options Options() =>
        new() { Module = new FakeTorch.NamedModule(Layers.Definition), Schedule = Schedule.Geometric(32, 2), MaximumNumberOfPasses = 24 };

    [Fact]
    public void A_module_is_trained_and_scored_behind_the_scaling()
    {
        var fitted = new FakeTorch().Fit(Options(), Train);
        Assert.Null(fitted.Model.Network);
        Assert.InRange(fitted.Error(Train), 0, 0.05);
        Assert.Equal(StepsIn(fitted.Report.Passes), FakeTorch.BuffersOf(fitted)[0]);
        Assert.True(float.IsNaN(fitted.Scores([new ToyRow { Features = [1, float.NaN, 1] }])[0]));
    }

    [Fact]
    public void Undoing_restores_the_buffers()
    {
        var fitted = new FakeTorch { RuinedStep = 3 }.Fit(Options(), Train);
        var undone = Assert.Single(fitted.Report.Epochs, epoch => epoch.Undone);
        Assert.Equal(StepsIn(fitted.Report.Passes - undone.Passes), FakeTorch.BuffersOf(fitted)[0]);
        Assert.InRange(fitted.Error(Train), 0, 0.1);
    }

    [Fact]
    public void A_given_step_recovers_from_one_mishap_unshortened()
    {
        var options = Options();
        (options.StepSize, options.StepDecay) = (0.0078125f, StepDecay.None);
        var report = new FakeTorch { RuinedStep = 500 }.Fit(options, Train).Report;
        Assert.Single(report.Epochs, epoch => epoch.Undone);
        Assert.All(report.Epochs, epoch => Assert.Equal(0.0078125, epoch.StepSize));
    }

    [Fact]
    public void The_best_model_has_the_buffers_of_its_time()
    {
        var options = Options();
        options.ValidationSet = new MLContext().View([.. Train.Select(row => row with { Number = 6 - row.Number })]);
        var fitted = new FakeTorch().Fit(options, Train);
        var best = fitted.Report.Epochs.MinBy(epoch => epoch.ValidationLoss);
        Assert.True(best.Passes < fitted.Report.Passes);
        Assert.Equal(StepsIn(best.Passes), FakeTorch.BuffersOf(fitted)[0]);
    }

    [Fact]
    public void A_checkpoint_holds_the_buffers()
    {
        using var file = new ScratchFile();
        var options = Options();
        (options.CheckpointPath, options.CheckpointIntervalInSeconds, options.Progress) = (file.Path, 0, Watcher.FailAt(0.2));
        Assert.Throws<OperationCanceledException>(() => new FakeTorch().Fit(options, Train));
        (options.CheckpointIntervalInSeconds, options.Progress) = (1000, null);
        Assert.Equal(new FakeTorch().Fit(Options(), Train).Bytes, new FakeTorch().Fit(options, Train).Bytes);

        options.Module = new FakeTorch.NamedModule(Network.Mlp(5).Definition);
        Assert.Contains("the module", Assert.Throws<InvalidOperationException>(() => new FakeTorch().Fit(options, Train)).Message);
    }

    [Fact]
    public void A_warm_start_takes_the_module_and_its_buffers_from_the_model()
    {
        var (first, options) = (new FakeTorch().Fit(Options(), Train), Options());
        (options.Module, options.InitialModel) = (null, first.Model);
        Assert.Equal(2 * FakeTorch.BuffersOf(first)[0], FakeTorch.BuffersOf(new FakeTorch().Fit(options, Train))[0]);
    }

    [Fact]
    public void Converting_a_module_to_ONNX_is_an_error_that_says_so()
    {
        var (ml, fitted) = (new MLContext(), new FakeTorch().Fit(Options(), Train));
        Assert.Contains(
            "TorchSharp module",
            Assert.Throws<NotSupportedException>(() => ml.Model.ConvertToOnnx(fitted.Transformer, ml.View(Train), Stream.Null)).Message);
    }

    [Fact]
    public void Loading_a_module_without_the_Torch_package_names_it()
    {
        var ml = new MLContext();
        using var file = new MemoryStream();
        ml.Model.Save(new FakeTorch().Fit(Options(), Train).Transformer, null, file);
        Assert.Contains(
            "needs the package Microsoft.ML.Snvrg.Torch",
            Assert.ThrowsAny<Exception>(() => ml.Model.Load(file, out _)).GetBaseException().Message);
    }

    // An epoch of Geometric(32, 2) is 4 steps and 96 evaluations.
    private static float StepsIn(double passes) => (float)Math.Round(passes * Train.Length / 96 * 4);
}
