using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Small inputs on which a trainer can come back with a wrong model and no complaint. Each has a known right answer.</summary>
public partial class HardInputTests
{
    private Random _random = new(0);

    public static IEnumerable<object[]> RobustLosses => new[] { RegressionLoss.Auto, RegressionLoss.Huber }.SelectMany(loss =>
        Enumerable.Range(0, 3).Select(seed => new object[] { loss, seed }));

    private float Normal => Examples.Normal(_random);

    private float Uniform => _random.NextSingle();

    [Theory, MemberData(nameof(RobustLosses))]
    public void A_rare_column_with_a_huge_effect_gets_its_weight(RegressionLoss loss, int seed)
    {
        _random = new(seed);
        var levels = Regression(500, i =>
            ([.. Enumerable.Range(0, 50).Select(level => level == i % 50 ? 1f : 0)], (i % 50 == 0 ? 2000 : 10 + (i % 50)) + Normal));
        var flag = Regression(1000, i => ([i < 10 ? 1 : 0], (i < 10 ? 10_000 : 0) + Normal));
        var tail = Regression(2000, _ => MathF.Exp(3 * Normal) is var x ? ([x], (3 * x) + Normal) : default);

        Assert.Equal(2000, levels.Scores(Quietly(new SnvrgRegressionTrainer.Options { Loss = loss }, levels))[0], 2.0);
        Assert.Equal(10_000, Weight(Quietly(new SnvrgRegressionTrainer.Options { Loss = loss }, flag)), 2.0);
        Assert.Equal(3, Weight(Quietly(new SnvrgRegressionTrainer.Options { Loss = loss }, tail)), 0.002);
    }

    [Theory]
    [InlineData("zero-inflated")]
    [InlineData("zero-inflated and skewed")]
    [InlineData("counts")]
    [InlineData("some zeros")]
    [InlineData("a noisier group")]
    [InlineData("log-normal")]
    [InlineData("very log-normal")]
    [InlineData("Pareto")]
    public void The_default_regression_predicts_the_mean(string kind)
    {
        float Label(float x) => kind switch
        {
            "zero-inflated" => Uniform < 0.3 * x ? 100 : 0,
            "zero-inflated and skewed" => Uniform < 0.1 * x ? 1000 * MathF.Exp(1.5f * Normal) : 0,
            "counts" => Enumerable.Range(0, 100).Count(_ => Uniform < 0.004 * x),
            "some zeros" => Uniform < 0.15 ? 0 : 100 + (5 * x) + Normal,
            "a noisier group" => x > 0.8 ? 1000 * MathF.Exp(Normal) : 10 * MathF.Exp(0.5f * Normal),
            "log-normal" => (100 + (400 * x)) * MathF.Exp(Normal),
            "very log-normal" => (1 + x) * MathF.Exp(2.5f * Normal),
            _ => (1 + x) / MathF.Pow(1 - Uniform, 1 / 1.2f),
        };
        for (int trial = 0; trial < 10; trial++)
        {
            var data = Regression(200 << (trial % 5), _ => Uniform is var x ? ([x, Normal, x > 0.8 ? 1 : 0], Label(x)) : default);
            var run = new SnvrgRegressionTrainer.Options().Fit(data);

            // Under such noise a few hundred rows may not show that x matters.
            Assert.Empty(run.Warnings.Except([Verdict.NoBetterThanConstant]));
            Assert.Equal(StopReason.Converged, run.Report.StopReason);
            Assert.Equal(1, data.Scores(run.Model).Average() / data.Labels.Average(), 0.002);
        }
    }

    [Fact]
    public void A_robust_loss_takes_its_scale_from_the_rows_that_are_not_one_constant()
    {
        var data = Regression(1000, _ => Uniform is var x ? ([x], Uniform < 0.3 * x ? 100 : 0) : default);
        Assert.InRange(new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Huber }.Fit(data).Report.ResidualScale.Value, 50, 200);
    }

    [Theory]
    [InlineData(1, 1e4f)]
    [InlineData(1, -3e30f)]
    [InlineData(5, 9999)]
    [InlineData(100, 60)]
    [InlineData(250, -999)]
    public void Labels_that_stand_far_apart_are_set_aside_and_named(int wild, float label)
    {
        var clean = Examples.Draw(LearningTask.Regression, 1000, noise: 0.5f);
        var spoilt = clean with { Labels = [.. clean.Labels.Select((right, i) => i == 0 ? float.NaN : i <= wild ? label : right)] };

        var run = new SnvrgRegressionTrainer.Options().Fit(spoilt);

        Assert.Equal(0.25 / 5.25, clean.Error(run.Model), 0.005);
        Assert.Equal(Enumerable.Range(1, wild).Select(row => (long)row), run.Report.SuspectRows.Order());
        Assert.Equal(wild / 999.0, run.Report.LabelNoise.Value, 1e-4);
        Assert.Contains($"Set aside {wild} of 999 rows", Assert.Single(run.Warnings.Skip(1)));
    }

    [Theory]
    [InlineData(9999, 1, 1, false)]
    [InlineData(9999, 1, 0, false)]
    [InlineData(-999, 30, null, false)]
    [InlineData(-9999, 80, null, false)]
    [InlineData(-9999, 200, null, false)]
    [InlineData(2e9f, 1, 1, false)]
    [InlineData(3e38f, 2, null, false)]
    [InlineData(9999, 1, 1, true)]
    [InlineData(9999, 1, 0, true)]
    public void A_sentinel_does_not_silence_its_column(float sentinel, int rows, int? label, bool sparse)
    {
        var clean = Binary(1000, _ => (sparse && Uniform < 0.7 ? 0 : Normal, Normal) is var (x, z) ? (
            [x, z, .. new float[8]], (3 * x) + (0.5f * z)) : default) with
        { Sparse = sparse };
        var spoilt = clean with
        {
            Features = [.. clean.Features.Select((x, i) => i < rows ? [sentinel, .. x[1..]] : x)],
            Labels = [.. clean.Labels.Select((right, i) => i < rows ? label ?? i % 2 : right)],
        };

        var run = new SnvrgBinaryTrainer.Options().Fit(spoilt);

        Assert.Equal(clean.Error(Quietly(new SnvrgBinaryTrainer.Options(), clean)), clean.Error(run.Model), 0.015);
        Assert.Contains("slot 0 of 'Features' stand far apart", Assert.Single(run.Warnings));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_sentinel_does_not_silence_its_column_in_other_tasks(bool regression)
    {
        var clean = Examples.Draw(regression ? LearningTask.Regression : LearningTask.Multiclass, 1000, noise: 0.7f);
        var spoilt = clean with { Features = [.. clean.Features.Select((x, i) => i < 3 ? [9999, i < 2 ? 9999 : x[1], .. x[2..]] : x)] };
        SnvrgLinearOptions Options() => regression ? new SnvrgRegressionTrainer.Options() : new SnvrgMulticlassTrainer.Options();

        Assert.Equal(clean.Error(Options().Fit(clean).Model), clean.Error(Options().Fit(spoilt).Model), 0.015);
    }

    [Fact]
    public void One_extreme_value_is_seen_beside_a_bulk_that_has_no_tail()
    {
        var flag = Regression(2000, i => (Uniform < 0.4 ? 1 : 0) is var x ? ([i == 0 ? 9999 : x], (4 * x) + (0.5f * Normal)) : default);
        var claims = Regression(2000, i =>
            Uniform is var x ? ([x], i == 0 ? 999_999 : Uniform < 0.3 * x ? 100 + (10 * Normal) : 0) : default);

        Assert.Equal(4, Weight(new SnvrgRegressionTrainer.Options().Fit(flag).Model), 0.1);
        Assert.Equal(claims.Labels[1..].Average(), claims.Scores(new SnvrgRegressionTrainer.Options().Fit(claims).Model).Average(), 0.1);
    }

    [Theory]
    [InlineData(10, null)]
    [InlineData(20, null)]
    [InlineData(8000, 20_000L)]
    [InlineData(200_000, null)]
    public void One_wild_label_is_found_among_few_rows_or_many(int rows, long? memory)
    {
        var data = Regression(rows, i => Normal is var x ? ([x], i == 7 ? 1e6f : (2 * x) + (0.3f * Normal)) : default);

        var run = new SnvrgRegressionTrainer.Options { MemoryBudgetInBytes = memory }.Fit(data);

        Assert.Equal(2, Weight(run.Model), 0.3);
        Assert.Equal(7, run.Report.SuspectRows[0]);
    }

    [Fact]
    public void Large_weights_invent_no_outliers()
    {
        var data = Regression(300, _ => Normal is var x ? ([x], MathF.Exp((0.5f * x) + (1.5f * Normal))) : default);
        var heavy = data with { Weights = [.. data.Labels.Select(_ => 100f)] };

        Assert.Equal(data.Labels.Average(), data.Scores(Quietly(new SnvrgRegressionTrainer.Options(), heavy)).Average(), 0.01);
    }

    [Theory]
    [InlineData(0.05)]
    [InlineData(0.1)]
    public void A_class_that_is_rarer_than_the_flips_is_not_lost(double rate)
    {
        var clean = Binary(4000, _ => (Normal, Normal) is var (x, z) ? ([x, z], 6 * (x + z - 2.9f)) : default);
        var flipped = clean with { Labels = [.. clean.Labels.Select(label => Uniform < rate ? 1 - label : label)] };

        var run = new SnvrgBinaryTrainer.Options().Fit(flipped);

        Assert.InRange(clean.Error(run.Model), 0, 0.6 * clean.Labels.Average());
        Assert.Equal(rate, run.Report.LabelNoise.Value, 0.02);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(5)]
    public void A_small_budget_does_not_spoil_a_robust_starting_model(int passes)
    {
        var numbers = Examples.Draw(LearningTask.Regression, 1000, noise: 0.3f);
        var wild = numbers with { Labels = [.. numbers.Labels.Select((label, i) => i % 20 == 0 ? 500 : label)] };
        var start = ((RegressionPredictionTransformer<ML.Trainers.LinearRegressionModelParameters>)new SnvrgRegressionTrainer.Options()
            .Fit(wild).Model).Model;

        Assert.InRange(
            numbers.Error(new SnvrgRegressionTrainer.Options { InitialModel = start, MaximumNumberOfPasses = passes }.Fit(wild).Model),
            0,
            0.025);
    }

    [Fact]
    public void A_convex_loss_that_a_sentinel_holds_back_says_so()
    {
        var data = Binary(1000, i => Normal is var x && i > 0 ? ([Normal, x], 3 * x) : ([0, 9999], -99));
        Assert.Contains(new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic }.Fit(data).Warnings, warning =>
            warning.Contains("slot 1 of 'Features' stand far apart"));
    }

    [Fact]
    public void A_heavy_tail_does_not_silence_its_column()
    {
        var data = Binary(2000, _ => Normal is var z ? ([MathF.Exp(3 * z), Normal, Normal], 3 * z) : default);
        double best = data.Features.Zip(data.Labels, (x, label) => x[0] > 1 == label > 0 ? 0.0 : 1).Average();

        Assert.InRange(data.Error(new SnvrgBinaryTrainer.Options().Fit(data).Model), 0, best + 0.04);
    }

    [Fact]
    public void No_scale_passes_a_gap_off_as_convergence()
    {
        var sentinel = Binary(1000, i => Normal is var x && i > 0 ? ([x], 3 * x) : ([99_999], 99));
        var steep = Regression(200, _ => Normal is var x ? ([x], (1e6f * x) + Normal) : default);

        var logistic = new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, Penalty = Penalty.None, L2Regularization = 1e-3f };
        Assert.Equal(PlainSolver.Minimize("Logistic", sentinel, l2: 1e-3).Model[0][0], Weight(Quietly(logistic, sentinel)), 0.03);
        Assert.Equal(
            1e6, Weight(Quietly(new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Huber, ResidualScale = 1 }, steep)), 1.0);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void Twenty_positives_in_200000_rows_are_ranked(int seed)
    {
        _random = new(seed);
        var data = Binary(200_000, i => ([Normal + (i < 20 ? 2 : 0), Normal, Normal, Normal, Normal], i < 20 ? 99 : -99));
        double Auc(float[] scores) => scores[..20].Average(positive => scores.Count(score => score < positive)) / scores.Length;

        Assert.InRange(
            Auc(data.Scores(Quietly(new SnvrgBinaryTrainer.Options(), data))), Auc([.. data.Features.Select(x => x[0])]) - 0.01, 1);
    }

    [Fact]
    public void A_signal_in_the_difference_of_nearly_equal_columns_is_found()
    {
        var times = Regression(5000, _ =>
            (365 * Uniform, Uniform) is var (start, length) ? ([start, start + length], (24 * length) + (0.5f * Normal)) : default);
        var years = Regression(300, _ =>
            _random.Next(1990, 2021) is var year ? ([year, year * year], (0.1f * (year - 2005) * (year - 2005)) + Normal) : default);
        var late = Binary(5000, _ =>
            (365 * Uniform, Uniform) is var (start, length) ? ([start, start + length], 12 * (length - 0.5f)) : default);

        Assert.InRange(times.Loss(Quietly(new SnvrgRegressionTrainer.Options(), times)), 0, 0.52);
        Assert.InRange(years.Loss(Quietly(new SnvrgRegressionTrainer.Options(), years)), 0, 1.1);
        Assert.InRange(late.Error(Quietly(new SnvrgBinaryTrainer.Options(), late)), 0, 0.13);
    }

    [Fact]
    public void Rounding_noise_and_denormal_values_are_no_signal()
    {
        var data = Regression(500, i =>
            Normal is var x ? ([i % 5 == 0 ? 0.99999994f : 1, x, i == 7 ? 1e-42f : 0], (2 * x) + (0.3f * Normal)) : default);

        var model = Quietly(new SnvrgRegressionTrainer.Options(), data);

        Assert.Equal(2, new Examples(LearningTask.Regression, [[0.999f, 1, 0]], [0]).Scores(model)[0], 0.05);
    }

    private static Examples Regression(int count, Func<int, (float[] Features, float Label)> draw) =>
        Examples.Of(LearningTask.Regression, count, draw);

    /// <summary>The model of a fit that must converge without a warning.</summary>
    private static ITransformer Quietly(SnvrgLinearOptions options, Examples data)
    {
        var run = options.Fit(data);
        Assert.Equal("", string.Join('\n', run.Warnings));
        Assert.Equal(StopReason.Converged, run.Report.StopReason);
        return run.Model;
    }

    private static double Weight(ITransformer model) => model.Parameters()[0][0];

    private Examples Binary(int count, Func<int, (float[] Features, float LogOdds)> draw)
    {
        var rows = Regression(count, draw);
        return rows with
        {
            Task = LearningTask.Binary,
            Labels = [.. rows.Labels.Select(logOdds => Uniform < 1 / (1 + Math.Exp(-logOdds)) ? 1f : 0)],
        };
    }

    private sealed class Named
    {
        public string Label { get; set; }

        [VectorType(1)]
        public float[] Features { get; set; } = [1];
    }
}
