using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Tests.NetworkTrainers;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class MuonTests
{
    [Theory]
    [InlineData("Input(3,4,4) Convolution(5,3,1,0) Relu() MaxPool(2,2)", 4, 1f)]
    [InlineData("Input(1,2,3) Dense(37)", 8, 1e-9f)]
    [InlineData("Input(1,10,15) Dense(70)", 16, 1e12f)]
    [InlineData("Input(32,4,4) Convolution(48,3,1,1)", 8, 1f)]
    public void A_step_keeps_the_singular_vectors_and_maps_the_singular_values(string definition, int lanes, float size)
    {
        const double Rate = 0.125, Decay = 0.5;
        var problem = new RandomProblem(1, rows: 1, new Network(definition));
        var layer = problem.Architecture.Layers[0];
        double[,] left = Reflection(problem.Draw(layer.BiasCount, 1)), right = Reflection(problem.Draw(layer.FanIn, 1));
        double[] singular = [.. Enumerable.Range(1, Math.Min(layer.BiasCount, layer.FanIn)).Select(k => 1.0 / k)];
        double Entry(double[] values, int i) =>
            values.Select((value, k) => left[i / layer.FanIn, k] * value * right[i % layer.FanIn, k]).Sum();

        double norm = Math.Pow(singular.Sum(value => Math.Pow(value, 4)), 0.25);
        double[] mapped = [.. singular.Select(value => Map(value / norm))];

        float[] start = problem.DrawPoint(), gradient = problem.Draw(start.Length, 1);
        for (int i = 0; i < layer.WeightCount; i++)
            gradient[i] = (float)(size * Entry(singular, i));
        float[] Step(StepRule rule, int threads)
        {
            using var rig = new EngineRig(problem, threads, lanes);
            var x = rig.Vector(start);
            rig.Engine.Step(x, rig.Vector(gradient), rig.Engine.NewVector(), rig.Engine.NewVector(), rule.Next(Rate, Decay, stepsTaken: 0));
            return rig.Host(x);
        }

        float[] moved = Step(StepRule.Muon, threads: 1);
        for (int i = 0; i < layer.WeightCount; i++)
            Assert.Equal(((1 - (Rate * Decay)) * start[i]) - (Rate * Muon.StepScale(layer) * Entry(mapped, i)), moved[i], 1e-4);
        Assert.Equal(Step(StepRule.AdamW, threads: 1)[layer.BiasOffset..], moved[layer.BiasOffset..]);
        Assert.Equal(moved, Step(StepRule.Muon, threads: 3));
    }

    [Fact]
    public void The_polynomials_bring_singular_values_near_1_even_if_rounding_leaves_one_above_1()
    {
        double[] mapped = [.. Enumerable.Range(50, 10_051).Select(k => Map(k / 10_000.0))];
        Assert.All(mapped, value => Assert.InRange(value, 0.41, 1.29));
    }

    [Fact]
    public void A_gradient_of_rank_one_moves_the_weights_along_itself_alone()
    {
        // The iterations magnify whatever rounding leaves in the other directions some hundred times.
        var problem = new RandomProblem(1, rows: 1, Network.Input(1, 10, 30).Dense(130));
        var layer = problem.Architecture.Layers[0];
        float[] left = problem.Draw(layer.BiasCount, 1),
            right = problem.Draw(layer.FanIn, 1),
            gradient = new float[problem.Architecture.ParameterCount];
        for (int i = 0; i < layer.WeightCount; i++)
            gradient[i] = left[i / layer.FanIn] * right[i % layer.FanIn];

        using var rig = new EngineRig(problem);
        var x = rig.Engine.NewVector();
        rig.Engine.Step(x, rig.Vector(gradient), rig.Engine.NewVector(), rig.Engine.NewVector(), StepRule.Muon.Next(1, 0, stepsTaken: 0));
        Assert.InRange(TensorPrimitives.CosineSimilarity<float>(gradient, rig.Host(x)), -1.0001, -0.9999);
    }

    [Fact]
    public void A_layer_with_no_gradient_only_decays()
    {
        var problem = new RandomProblem(1, rows: 1, Network.Mlp(5));
        using var rig = new EngineRig(problem);
        float[] start = problem.DrawPoint();
        var x = rig.Vector(start);
        rig.Engine.Step(
            x, rig.Engine.NewVector(), rig.Engine.NewVector(), rig.Engine.NewVector(), StepRule.Muon.Next(0.5, 1, stepsTaken: 0));
        Assert.Equal(start.Select(value => value / 2), rig.Host(x));
    }

    [Fact]
    public void It_is_the_default_only_where_convolutions_pay_for_it_and_no_step_is_given()
    {
        static StepRule RuleFor(Network network, long rows, SnvrgNetworkTrainer.Options options = null)
        {
            var architecture = new Architecture(network, 784, 10);
            return Recipe.Choose((options ?? new()).Given, rows, architecture.ParameterCount, architecture).Rule;
        }

        var leNet = Network.LeNet(1, 28, 28);
        Assert.Equal(StepRule.Muon, RuleFor(leNet, 60_000));
        Assert.Equal(StepRule.Muon, RuleFor(Network.ResNet(1, 28, 28), 60_000));
        Assert.Equal(StepRule.AdamW, RuleFor(leNet, 60_000, new() { StepSize = 0.01f }));
        Assert.Equal(StepRule.AdamW, RuleFor(leNet, 60_000, new() { Schedule = new Schedule(8) }));
        Assert.Equal(StepRule.AdamW, RuleFor(leNet, 100));
        Assert.Equal(StepRule.AdamW, RuleFor(Network.Mlp(8), 60_000));
    }

    [Fact]
    public void A_short_run_gets_more_decay_and_new_outputs_a_shorter_step()
    {
        var layers = new Architecture(Network.LeNet(1, 28, 28), 784, 10);
        var given = new SnvrgNetworkTrainer.Options { StepRule = StepRule.Muon }.Given;
        Recipe For(GivenSettings settings) => Recipe.Choose(settings, rows: 60_000, layers.ParameterCount, layers);

        Assert.Equal(2, For(given with { Passes = 1 }).WeightDecay / For(given).WeightDecay, 1e-9);
        Assert.Equal(For(given).WeightDecay, For(given with { Passes = 100 }).WeightDecay);
        Assert.Equal(0.25, For(given with { HasNewOutputs = true }).StepSize / For(given).StepSize, 1e-9);
    }

    [Fact]
    public void A_module_is_refused()
    {
        var options = new SnvrgNetworkTrainer.Options { Module = new FakeTorch.NamedModule("A"), StepRule = StepRule.Muon };
        Assert.Equal("StepRule", Assert.Throws<ArgumentOutOfRangeException>(() => Toy.Trainer(new MLContext(), options)).ParamName);
    }

    private static double Map(double singular) =>
        Muon.Polynomials.Aggregate(singular, (s, p) => (p.A * s) + (p.B * Math.Pow(s, 3)) + (p.C * Math.Pow(s, 5)));

    /// <summary>I − 2vvᵀ/‖v‖², which is orthogonal.</summary>
    private static double[,] Reflection(float[] v)
    {
        double square = v.Sum(value => (double)value * value);
        double[,] matrix = new double[v.Length, v.Length];
        for (int i = 0; i < v.Length; i++)
        {
            for (int j = 0; j < v.Length; j++)
                matrix[i, j] = (i == j ? 1 : 0) - (2.0 * v[i] * v[j] / square);
        }

        return matrix;
    }
}
