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

    [Theory]
    [InlineData(1)]
    [InlineData(5)]
    public void Fewer_rows_have_the_loss_of_all_under_any_calibration(int outputs)
    {
        var random = new Random(1);
        var rows = ScoredLabels.Of(20_000, outputs, SingleProcess.Instance, row => (row % Math.Max(2, outputs), 1 + (row % 3), 1));
        rows = rows with { Scores = new float[rows.Labels.Length * rows.Lanes] };
        for (int row = 0; row < rows.Count; row++)
        {
            for (int output = 0; output < outputs; output++)
            {
                float lead = outputs == 1 ? (8 * rows.Labels[row]) - 4 : output == rows.Labels[row] ? 9 : 0;
                rows.Scores[(row * rows.Lanes) + output] = lead + (2 * Examples.Normal(random));
            }
        }

        var (fewer, family) = (rows.Condensed(), outputs == 1 ? Classification.Logistic : Classification.Softmax);

        Assert.InRange(fewer.Count, 1, rows.Count / 2);
        Assert.Equal(1, fewer.Evidence() / rows.Evidence(), 0.03);
        Assert.All([0.5, 1, 2], slope =>
            Assert.Equal(1, fewer.Rescaled(slope).Losses(family).Mean / rows.Rescaled(slope).Losses(family).Mean, 0.02));
    }

    private static int Walk(int direction, Func<int, RowLosses> at) => Search.Walk(
        Tuple.Create(0, at(0)), direction, model => model.Item2, (step, _) =>
            at(step) is { } losses ? Tuple.Create(step, losses) : null).Item1;

    /// <summary>Losses with exactly this mean, and noise that no other model shares.</summary>
    private RowLosses Losses(double mean, double noise)
    {
        float[] half = [.. Enumerable.Range(0, Count / 2).Select(_ => Examples.Normal(_random))];
        var rows = ScoredLabels.Of(Count, 1, SingleProcess.Instance, _ => (0, 1, 1));
        return new RowLosses(rows, [.. half.Concat(half.Select(value => -value)).Select(value => (float)(mean + (noise * value)))]);
    }
}
