using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkLearningTests
{
    private static readonly ToyRow[] Train = Toy.Quadrants(600);
    private static readonly ToyRow[] Test = Toy.Quadrants(500, seed: 2);
    private static readonly Network Small = Network.Mlp(32);

    [Theory]
    [InlineData("multiclass")]
    [InlineData("binary")]
    [InlineData("regression")]
    public void The_defaults_learn_a_nonlinear_problem_with_a_nested_schedule(string task)
    {
        var fitted = Toy.Fit(Toy.Options(task), Train);
        Assert.InRange(fitted.Error(Test), 0, 0.05);
        Assert.Equal(Network.Table(), fitted.Model.Network);
        Assert.Equal(
            (StopReason.PassLimit, Engine.Cpu, 1), (fitted.Report.StopReason, fitted.Report.Engine, fitted.Report.Schedule.Levels));
        Assert.All(fitted.Report.Schedule.LoopLengths, length => Assert.True(length > 1));
    }

    [Theory]
    [InlineData(StepRule.AdamW, NetworkRecipe.Default)]
    [InlineData(StepRule.Muon, NetworkRecipe.Default)]
    [InlineData(StepRule.Adam, NetworkRecipe.Default)]
    [InlineData(StepRule.Momentum, NetworkRecipe.Default)]
    [InlineData(StepRule.Sgd, NetworkRecipe.Default)]
    [InlineData(null, NetworkRecipe.Paper)]
    public void Every_rule_learns_at_its_own_default_step(StepRule? rule, NetworkRecipe recipe) =>
        Assert.InRange(Toy.Fit(new SnvrgNetworkTrainer.Options { StepRule = rule, Recipe = recipe }, Train).Error(Test), 0, 0.08);

    [Theory]
    [InlineData(1, 0)]
    [InlineData(255, 0)]
    [InlineData(1e-25f, 0)]
    [InlineData(1e25f, -3e25f)]
    [InlineData(1000, 1e8f)]
    public void Pixels_may_lie_in_any_range(float scale, float offset)
    {
        ToyRow[] Images(int seed) =>
            Toy.Bars(200, channels: 3, side: 6, seed).Map((pixel, j) => j < 72 ? (pixel * scale) + offset : offset);
        var network = Network.Input(3, 6, 6).Convolution(8, 3, padding: 1).Relu().MaxPool(6);
        var fitted = Toy.Fit(Toy.Options("multiclass", network, passes: 40), Images(1));
        Assert.InRange(fitted.Error(Images(2)), 0, 0.05);

        double[] second = [.. Images(1).SelectMany(row => row.Features[36..72]).Select(pixel => (double)pixel)];
        double mean = second.Average(), deviation = Math.Sqrt(second.Average(pixel => (pixel - mean) * (pixel - mean)));
        float[] scales = fitted.Model.Scaling.InputScales;
        Assert.Equal(1, Assert.Single(scales[36..72].Distinct()) * deviation, 1e-3);
        Assert.All(scales[72..], value => Assert.Equal(0, value));
    }

    [Fact]
    public void Columns_may_be_huge_tiny_or_constant()
    {
        static ToyRow[] Distort(ToyRow[] rows) =>
            rows.Map((value, j) => j switch { 0 => 1e9f + (1e5f * value), 1 => 1e-6f * value, _ => 7 });
        var fitted = Toy.Fit(Toy.Options("binary", Small), Distort(Train));
        Assert.InRange(fitted.Error(Distort(Test)), 0, 0.06);
        Assert.Equal(fitted.Scores(Distort(Test)), fitted.Scores(Distort(Test).Map((value, j) => j == 2 ? -1e6f : value)));
    }

    [Fact]
    public void Scaling_can_be_switched_off()
    {
        var scaling = Toy.Fit(
            new SnvrgNetworkTrainer.Options { Network = Small, ScaleInputs = false, MaximumNumberOfPasses = 1 }, Train).Model.Scaling;
        Assert.Equal([0, 0, 0, 1, 1, 1], scaling.InputOffsets.Concat(scaling.InputScales));
    }

    [Theory]
    [InlineData(1e-6f, 0)]
    [InlineData(1e6f, 1e7f)]
    public void Regression_labels_may_be_in_any_units(float scale, float offset)
    {
        ToyRow[] Relabel(ToyRow[] rows) => [.. rows.Select(row => row with { Number = (row.Number * scale) + offset })];
        var options = Toy.Options("regression", Small);
        options.ValidationSet = new MLContext().View(Relabel(Test));
        var fitted = Toy.Fit(options, Relabel(Train));

        double squared = fitted.Scores(Test).Zip(Relabel(Test), (score, row) => Math.Pow((double)score - row.Number, 2)).Average();
        Assert.InRange(Math.Sqrt(squared) / scale, 0, 0.07);
        Assert.Equal(1, fitted.Report.Epochs.Min(report => report.ValidationLoss.Value) / (squared / 2), 1e-2);
        Assert.All(fitted.Report.Epochs, report => Assert.Null(report.ValidationError));
    }

    [Fact]
    public void A_constant_regression_label_is_predicted_exactly() =>
        Assert.All(Toy.Fit(Toy.Options("regression", Small, 3), [.. Train.Select(row => row with { Number = 0.1f })]).Scores(Test), score =>
            Assert.Equal(0.1f, score));

    [Theory]
    [InlineData(1, false, 0.25)]
    [InlineData(9, false, 0.75)]
    [InlineData(9, true, 0.5)]
    public void Weights_and_balancing_set_the_probability(float weight, bool balance, double expected)
    {
        ToyRow[] rows =
            [.. Enumerable.Range(0, 2000).Select(i => new ToyRow { Features = [1], Flag = i % 4 == 0, Weight = i % 4 == 0 ? weight : 1 })];
        var options = new SnvrgNetworkBinaryTrainer.Options
        {
            Network = Network.Input(),
            ExampleWeightColumnName = "Weight",
            BalanceClasses = balance,
        };
        Assert.Equal(expected, Toy.Fit(options, rows).Probabilities(rows)[0], 0.02);
    }

    [Theory]
    [InlineData("multiclass")]
    [InlineData("binary")]
    [InlineData("regression")]
    public void Two_rows_are_enough(string task)
    {
        ToyRow[] rows =
            [new() { Features = [3], Key = 1, Flag = true, Number = 5 }, new() { Features = [4], Key = 3, Flag = false, Number = 6 }];
        Assert.InRange(Toy.Fit(Toy.Options(task), rows).Error(rows), 0, 0.01);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void One_class_gives_a_constant_model(bool flag)
    {
        ToyRow[] rows = [.. Train.Select(row => row with { Key = 3, Flag = flag })];
        var (binary, multiclass) = (Toy.Fit(Toy.Options("binary"), rows), Toy.Fit(Toy.Options("multiclass"), rows));
        Assert.Equal((StopReason.SingleClass, StopReason.SingleClass), (binary.Report.StopReason, multiclass.Report.StopReason));
        Assert.Equal(flag ? 1 : 0, Assert.Single(binary.Probabilities(Test).Distinct()), 0.01);
        Assert.Equal(4u, Assert.Single(multiclass.Apply(Test).GetColumn<uint>("PredictedLabel").Distinct()));
    }

    [Fact]
    public void The_seed_decides_the_model_and_threads_and_spilling_do_not()
    {
        static SnvrgNetworkTrainer.Options Options() => new() { Network = Network.Mlp(64, 64).Dropout(0.2f), MaximumNumberOfPasses = 3 };
        var (other, expected) = (Options(), Toy.Fit(Options(), Train).Bytes);
        (other.NumberOfThreads, other.MemoryBudgetInBytes) = (3, 1);
        var spilled = Toy.Fit(other, Train);
        Assert.True(spilled.Report.SpilledToDisk);
        Assert.Equal(expected, spilled.Bytes);
        Assert.NotEqual(expected, Toy.Fit(Options(), Train, seed: 2).Bytes);
    }

    [Fact]
    public void A_warm_start_goes_on_from_the_model_and_keeps_its_scaling()
    {
        var first = Toy.Fit(Toy.Options("binary", Small), Train);
        var ml = new MLContext(5);
        var options = new SnvrgNetworkBinaryTrainer.Options { LabelColumnName = "Flag", MaximumNumberOfPasses = 2, StepSize = 1e-4f };
        var second = new Fitted(ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(ml.View(Test[..200]), first.Model), null);

        Assert.Equal(Small, second.Model.Network);
        Assert.Equal(first.Model.Scaling.InputScales, second.Model.Scaling.InputScales);
        Assert.NotEqual(first.Bytes, second.Bytes);
        Assert.InRange(second.Error(Test), 0, 0.06);
    }

    [Fact]
    public void A_starting_model_that_nothing_improves_on_is_returned()
    {
        var first = Toy.Fit(Toy.Options("multiclass", Small), Train);
        var options = new SnvrgNetworkTrainer.Options
        {
            InitialModel = first.Model,
            ValidationSet = new MLContext().View(Test),
            MaximumNumberOfPasses = 10,
        };
        Assert.Equal(first.Bytes, Toy.Fit(options, Toy.Noise(600, seed: 3)).Bytes);
    }

    [Theory]
    [InlineData("binary", 32, 3, "the task")]
    [InlineData("multiclass", 8, 3, "the network")]
    [InlineData("multiclass", 32, 2, "the length of 'Features'")]
    public void A_starting_model_that_does_not_fit_is_refused(string task, int units, int width, string expected)
    {
        var options = Toy.Options(task, Network.Mlp(units));
        options.InitialModel = Toy.Fit(Toy.Options("multiclass", Small, 1), Train).Model;
        Assert.Contains(
            expected,
            Assert.Throws<ArgumentException>(() =>
                Toy.Fit(options, [.. Train.Select(row => row with { Features = row.Features[..width] })])).Message);
    }
}
