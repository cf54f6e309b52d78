using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Selection;

/// <summary>The search and the calibration, as functions of left-out losses and scores.</summary>
public class SearchTests
{
    private const int Count = 4000;

    private readonly Random _random = new(1);

    [Theory]
    [InlineData(4, 1)]
    [InlineData(4, -1)]
    [InlineData(-3, 1)]
    [InlineData(0, -1)]
    public void The_walk_finds_a_clear_minimum_whichever_way_it_starts(int best, int direction)
    {
        RowLosses At(int step) => Losses(1 + (0.1 * Math.Abs(step - best)), noise: 0.1);
        Assert.Equal(best, Walk(direction, At));
    }

    [Theory]
    [InlineData(0.05, 0.1, -1)]
    [InlineData(0.05, 20, 0)]
    [InlineData(0.001, 0.001, 0)]
    public void A_freer_model_must_win_by_more_than_chance_and_by_enough_to_matter(double gain, double noise, int expected)
    {
        RowLosses At(int step) => step is 0 or -1 ? Losses(1 + (gain * step), noise) : null;
        Assert.Equal(expected, Walk(-1, At));
    }

    [Fact]
    public void The_calibration_undoes_a_slope_and_a_bias()
    {
        float[] logOdds = [.. Enumerable.Range(0, Count).Select(_ => 2 * Examples.Normal(_random))];
        var rows = ScoredLabels.Of(Count, 1, SingleProcess.Instance, row =>
            (_random.NextDouble() < 1 / (1 + Math.Exp(-logOdds[row])) ? 1 : 0, 1, 1));

        var (slope, biases) = Calibration.Fit(
            rows with { Scores = [.. logOdds.Select(right => (4 * right) + 2)] }, Classification.Logistic);

        Assert.Equal(0.25, slope, 0.02);
        Assert.Equal(-0.5, biases[0], 0.1);
    }

    [Theory]
    [InlineData("linear multiclass")]
    [InlineData("network multiclass")]
    public void A_rare_clean_class_among_noisy_ones_gets_its_share_of_the_probability(string name)
    {
        float[][] centres =
            [.. Enumerable.Range(0, 5).Select(_ => Enumerable.Range(0, 20).Select(_ => 0.8f * Examples.Normal(_random)).ToArray())];
        var rows = Examples.Of(LearningTask.Multiclass, Count, i =>
        {
            int kind = i % 200 == 0 ? 4 : _random.Next(4),
                label = kind < 4 && _random.Next(10) == 0 ? (kind + _random.Next(1, 4)) % 4 : kind;
            return ([.. centres[kind].Select(centre => centre + Examples.Normal(_random))], label);
        }) with
        { Classes = 5 };

        float[][] probabilities = rows.Probabilities(new Subject(name).Fit(rows).Model);

        Assert.All([0, 1, 2, 3, 4], kind =>
            Assert.Equal(1, probabilities.Sum(p => p[kind]) / rows.Labels.Count(label => label == kind), 0.05));
    }

    /// <summary>Losses with exactly this mean, and noise that no other model shares.</summary>
    private static int Walk(int direction, Func<int, RowLosses> at) => Search.Walk(
        Tuple.Create(0, at(0)), direction, model => model.Item2, (step, _) =>
            at(step) is { } losses ? Tuple.Create(step, losses) : null).Item1;

    private RowLosses Losses(double mean, double noise)
    {
        float[] half = [.. Enumerable.Range(0, Count / 2).Select(_ => Examples.Normal(_random))];
        var rows = ScoredLabels.Of(Count, 1, SingleProcess.Instance, _ => (0, 1, 1));
        return new RowLosses(rows, [.. half.Concat(half.Select(value => -value)).Select(value => (float)(mean + (noise * value)))]);
    }
}
