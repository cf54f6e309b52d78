using System.Reflection;
using System.Text.Json;
using Microsoft.ML.SearchSpace;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkOptionsTests
{
    [Theory]
    [InlineData("Damping", 1.5f)]
    [InlineData("Damping", float.NaN)]
    [InlineData("WeightDecay", -1f)]
    [InlineData("StepRule", (StepRule)9)]
    [InlineData("StepDecay", (StepDecay)9)]
    [InlineData("Loss", (MulticlassLoss)9)]
    [InlineData("Augmentation", (Augmentation)9)]
    [InlineData("Recipe", (NetworkRecipe)9)]
    public void An_option_out_of_range_is_refused_by_name(string name, object value)
    {
        var options = new SnvrgNetworkTrainer.Options();
        options.GetType().GetProperty(name).SetValue(options, value);
        Assert.Equal(name, Assert.Throws<ArgumentOutOfRangeException>(() => Toy.Trainer(new MLContext(), options)).ParamName);
    }

    [Theory]
    [InlineData("Network")]
    [InlineData("Engine")]
    public void A_module_excludes_a_network_and_the_Cpu_engine(string name)
    {
        var options = new SnvrgNetworkTrainer.Options { Module = new FakeTorch.NamedModule("A") };
        (options.Network, options.Engine) = name == "Network" ? (Network.Mlp(), Engine.Auto) : (null, Engine.Cpu);
        Assert.Equal(name, Assert.Throws<ArgumentOutOfRangeException>(() => Toy.Trainer(new MLContext(), options)).ParamName);
    }

    [Fact]
    public void Settings_survive_JSON_and_run_time_objects_stay_out()
    {
        var options = new SnvrgNetworkBinaryTrainer.Options
        {
            Network = Network.Mlp(5).Dropout(0.1f),
            Recipe = NetworkRecipe.Paper,
            Schedule = Schedule.Geometric(16, 2),
            MaximumNumberOfPasses = 5,
            StepRule = StepRule.Momentum,
            StepDecay = StepDecay.Cosine,
            Damping = 0.3f,
            WeightDecay = 0.01f,
            ScaleInputs = false,
            BalanceClasses = true,
        };
        var fitted = Toy.Fit(options, Toy.Quadrants(100));
        (options.InitialModel, options.Module) = (fitted.Model, new FakeTorch.NamedModule("A"));
        var copy = JsonSerializer.Deserialize<SnvrgNetworkBinaryTrainer.Options>(JsonSerializer.Serialize(options));
        Assert.Equal(fitted.Bytes, Toy.Fit(copy, Toy.Quadrants(100)).Bytes);
    }

    [Theory]
    [InlineData("Damping")]
    [InlineData("WeightDecay")]
    public void Both_ends_of_a_search_range_train(string name)
    {
        var property = typeof(SnvrgNetworkTrainer.Options).GetProperty(name);
        var range = property.GetCustomAttribute<RangeAttribute>();
        Assert.All([range.Min, range.Max], value =>
        {
            var options = Toy.Options("multiclass", passes: 30);
            property.SetValue(options, value);
            Assert.InRange(Toy.Fit(options, Toy.Quadrants(300)).Error(Toy.Quadrants(300, seed: 2)), 0, 0.1);
        });
    }

    [Fact]
    public void The_short_overloads_pass_on_every_argument()
    {
        var network = Network.Mlp(3);
        ToyRow[] rows = [.. Toy.Quadrants(50).Select((row, i) => row with { Weight = 1 + (i % 3) })];
        Assert.All(["multiclass", "binary", "regression"], task =>
        {
            var (ml, options) = (new MLContext(1), Toy.Options(task, network, passes: 4));
            IEstimator<ITransformer> trainer = task switch
            {
                "multiclass" => ml.MulticlassClassification.Trainers.SnvrgNetwork(network, "Key", "Features", "Weight", 4),
                "binary" => ml.BinaryClassification.Trainers.SnvrgNetwork(network, "Flag", "Features", "Weight", 4),
                _ => ml.Regression.Trainers.SnvrgNetwork(network, "Number", "Features", "Weight", 4),
            };
            options.ExampleWeightColumnName = "Weight";
            Assert.Equal(Toy.Fit(options, rows).Bytes, new Fitted(trainer.Fit(ml.View(rows)), null).Bytes);
        });
    }

    [Theory]
    [InlineData("has 300 values", 300)]
    [InlineData("interleavePixelColors", 16, 16, 3)]
    public void An_image_that_does_not_fit_fails_before_a_row_is_read(string expected, params int[] shape)
    {
        var ml = new MLContext();
        var trainer = ml.MulticlassClassification.Trainers.SnvrgNetwork(Network.LeNet(3, 16, 16), "Key");

        // Reading this row would fail in another way.
        var error = Assert.Throws<ArgumentOutOfRangeException>(() => trainer.Fit(ml.View([new ToyRow { Features = [1], Key = 1 }], shape)));
        Assert.All([expected, "'Features'", "3 x 16 x 16"], part => Assert.Contains(part, error.Message));
    }
}
