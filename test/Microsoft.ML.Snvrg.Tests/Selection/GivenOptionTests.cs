using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Microsoft.ML.Snvrg.Tests.Networks;

namespace Microsoft.ML.Snvrg.Tests.Selection;

/// <summary>A given option fixes its own value, and turns nothing else off.</summary>
public class GivenOptionTests
{
    private static readonly Subject Binary = new("network binary");

    // A network memorises these rows within a few passes. The best possible log-loss is 0.50, and a constant's 0.69.
    private static readonly Examples Train = Binary.Draw(200, width: 20, noise: 2);
    private static readonly Examples Test = Binary.Draw(2000, width: 20, noise: 2, seed: 1);

    [Fact]
    public void Naming_the_default_step_rule_changes_nothing() => Assert.Equal(
        Test.Scores(Binary.Fit(Train).Model),
        Test.Scores(Binary.Fit(Train, options => ((SnvrgNetworkOptions)options).StepRule = StepRule.AdamW).Model));

    [Theory]
    [InlineData(30)]
    [InlineData(100)]
    [InlineData(1000)]
    public void A_budget_bounds_all_the_work_and_does_not_make_the_network_overfit(int passes)
    {
        var run = Binary.Fit(Train, options => options.MaximumNumberOfPasses = passes);

        Assert.InRange(run.Report.Passes, 1, passes);
        Assert.InRange(Test.Loss(run.Model), 0.48, 0.64);
    }

    [Fact]
    public void Watching_the_held_out_loss_changes_nothing()
    {
        var unwatched = Binary.Trainer().Fit(Train.View());

        var run = Binary.Fit(Train);

        Assert.Equal(Test.Scores(unwatched), Test.Scores(run.Model));
        Assert.All(run.Report.Epochs, epoch => Assert.True(double.IsFinite(epoch.ValidationLoss.Value)));
        Assert.InRange(run.Report.Epochs.Min(epoch => epoch.ValidationLoss.Value), 0.3, Math.Log(2));
    }

    [Fact]
    public void A_given_decay_is_used_and_the_network_is_still_calibrated()
    {
        var run = Binary.Fit(Binary.Draw(600, width: 20, noise: 2), options => ((SnvrgNetworkOptions)options).WeightDecay = 0);

        Assert.Equal(0, run.Report.WeightDecay);
        Assert.InRange(Test.Loss(run.Model), 0.48, 0.67);
    }

    [Theory]
    [InlineData(30)]
    [InlineData(99)]
    [InlineData(100)]
    public void Few_rows_are_no_worse_than_a_constant(int rows) =>
        Assert.InRange(Test.Loss(Binary.Fit(Train.Pick(Enumerable.Range(0, rows))).Model), 0.48, 0.72);

    [Fact]
    public void A_convolutional_network_that_memorises_its_pictures_is_no_surer_than_it_should_be()
    {
        var random = new Random(1);
        Examples Noise(int count) => Examples.Of(
            LearningTask.Multiclass, count, i => ([.. Enumerable.Range(0, 64).Select(_ => random.NextSingle())], i % 3));
        var network = Network.Input(1, 8, 8).Convolution(8, 3).Relu().MaxPool(2).Dense(32).Relu();

        var run = new Subject("network multiclass").Fit(Noise(150), options => ((SnvrgNetworkOptions)options).Network = network);

        Assert.InRange(Noise(1000).Loss(run.Model) / Math.Log(3), 0.99, 1.05);
    }

    [Fact]
    public void A_wide_network_that_memorises_its_rows_gets_a_stronger_decay()
    {
        var (train, test) = (Binary.Draw(10_000, width: 768, noise: 2), Binary.Draw(2000, width: 768, noise: 2, seed: 1));

        var run = Binary.Fit(train, options => (((SnvrgNetworkOptions)options).Network, options.NumberOfThreads) = (Network.Mlp(), 2));

        // With no search the decay is 0.55, and the loss 0.536.
        Assert.InRange(run.Report.WeightDecay.Value, 1, 14);
        Assert.InRange(test.Loss(run.Model), 0.48, 0.53);
    }

    [Theory]
    [InlineData(39, 39, 1)]
    [InlineData(40, 20, 2)]
    [InlineData(100, 20, 5)]
    [InlineData(1000, 20, 50)]
    public void The_search_shrinks_to_fit_the_budget(int given, int passes, int trainings)
    {
        var budget = SearchBudget.OfLone(usual: 40, given, rows: 1000, Layers(Network.Input(1, 1, 10).Dense(10)));

        int made = Enumerable.Range(0, given).First(count => budget.AfterAnother(count * passes) > given);
        Assert.Equal((passes, trainings), (budget.Passes, made + budget.Whole - 1));
        Assert.InRange(passes + (budget.Whole * (budget.LongerPasses(spent: passes) ?? 0)), 0, given);
    }

    [Theory]
    [InlineData(null, 1000, 20, 2)]
    [InlineData(100, 1000, 20, 2)]
    [InlineData(null, 10_000, 40, 1)]
    [InlineData(100, 10_000, 100, 1)]
    public void A_convolutional_network_on_many_rows_takes_all_its_passes_unbroken(int? given, long rows, int passes, int trainings)
    {
        var budget = SearchBudget.OfLone(usual: 40, given, rows, Layers(Network.Input(1, 4, 4).Convolution(2, 3)));

        Assert.Equal((passes, trainings), (budget.Passes, budget.Whole));
    }

    private static Architecture Layers(Network network) => new RandomProblem(1, rows: 1, network, LearningTask.Binary).Architecture;
}
