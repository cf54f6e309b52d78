using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Microsoft.ML.Snvrg.Tests.Linear;

namespace Microsoft.ML.Snvrg.Tests.Selection;

/// <summary>Rows that stand far apart are given up only if the features do not explain them.</summary>
public class FarRowTests
{
    private readonly Random _random = new(1);

    private float Normal => Examples.Normal(_random);

    [Theory]
    [InlineData("linear regression", 260)]
    [InlineData("network regression", 130)]
    public void Far_labels_that_the_features_foretell_are_kept(string name, double bound)
    {
        Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, _ =>
        {
            float[] x = [.. Enumerable.Range(0, 10).Select(_ => Normal)];
            return (x, x[0] + x[1] + x[2] > MathF.Sqrt(3) ? 1000 + (50 * Normal) : 100 + (10 * Normal));
        });

        var run = new Subject(name).Fit(Draw(3000));

        // The best line has 249, and a constant 331. The network has 106 to 119, by seed.
        Assert.InRange(Draw(3000).Loss(run.Model), 0, bound);
        Assert.Empty(run.Warnings);
    }

    [Fact]
    public void Far_values_that_are_real_are_not_taken_for_codes()
    {
        // The price follows the logarithm of the lot, and one lot in thirty is a farm.
        Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, i =>
        {
            float lot = (i % 30 == 0 ? 500_000 : 600) * MathF.Exp(0.4f * Normal), rooms = _random.Next(2, 8);
            return ([lot, rooms], (60 * MathF.Log(lot)) + (20 * rooms) + (15 * Normal));
        });
        Examples train = Draw(1500), test = Draw(3000);

        var run = new SnvrgRegressionTrainer.Options().Fit(train);

        var plain = new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Squared, L2Regularization = 0 }.Fit(train);
        Assert.InRange(test.Loss(run.Model) / test.Loss(plain.Model), 0, 1.02);
    }

    [Theory]
    [InlineData(RegressionLoss.Auto, 0.12)]
    [InlineData(RegressionLoss.Squared, 0.4)]
    public void One_code_in_a_small_table_of_correlated_columns_costs_no_other_column(RegressionLoss loss, double bound)
    {
        Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, _ =>
            (Normal, 0.3f * Normal, Normal) is var (x, more, z) ? ([x + more, x, z], x + more + z + (0.1f * Normal)) : default);
        var train = Draw(80);
        train.Features[5][0] = 999;

        var run = new SnvrgRegressionTrainer.Options { Loss = loss }.Fit(train);

        // The noise is 0.1, the best line without the first column has 0.32, and a constant 1.45.
        Assert.InRange(Draw(2000).Loss(run.Model), 0.09, bound);
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(0.3, true)]
    public void A_column_that_says_too_little_for_its_common_codes_gives_their_rows_ordinary_scores(double effect, bool warns)
    {
        Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, i =>
            (Normal, Normal) is var (x, z) ? ([i % 5 == 0 ? 3e38f : x, z], (float)(effect * x) + z + Normal) : default);

        var run = new SnvrgRegressionTrainer.Options().Fit(Draw(2000));

        Assert.InRange(Draw(2000).Loss(run.Model), 0.95, 1.1);
        Assert.Equal(warns, run.Warnings.Any(warning => warning.Contains("slot 0 of 'Features' stand far apart")));
    }

    [Fact]
    public void Far_values_in_most_rows_of_a_wide_table_do_not_flatter_the_left_out_loss()
    {
        Examples Draw(int count) => Examples.Of(LearningTask.Binary, count, i =>
        {
            float[] x = [.. Enumerable.Range(0, 200).Select(j => j > 0 && (i + j) % 25 == 0 ? 5000 * (2 + _random.NextSingle()) : Normal)];
            return (x, x[0] + Normal > 0 ? 1 : 0);
        });

        var run = new SnvrgBinaryTrainer.Options().Fit(Draw(200));

        Assert.Equal(Draw(2000).Loss(run.Model), run.Report.LeftOutLoss.Value, 0.1);
    }

    [Fact]
    public void Codes_that_foretell_the_label_are_kept()
    {
        var rare = Examples.Of(LearningTask.Binary, 2000, i => ([i < 3 ? 9999 : Normal, Normal], i < 3 ? 1 : 0));
        var opposite = Examples.Of(LearningTask.Regression, 2000, i =>
            (i % 10 > 0 ? 0 : i % 20 > 0 ? 1 : -1, Normal) is var (side, z) ? ([side == 0 ? Normal : 9999 * side, z], side + z) : default);

        Assert.Equal(0, rare.Error(new SnvrgBinaryTrainer.Options().Fit(rare).Model));
        Assert.InRange(opposite.Loss(new SnvrgRegressionTrainer.Options().Fit(opposite).Model), 0, 0.01);
    }

    [Fact]
    public void Codes_change_neither_a_budget_nor_a_given_L2()
    {
        var rows = Examples.Of(LearningTask.Regression, 2000, i => Normal is var z
            ? ([z, .. Enumerable.Range(0, 20).Select(j => (i + j) % 50 == 0 ? 9999 : Normal)], z + Normal)
            : default);

        var hurried = new SnvrgRegressionTrainer.Options { MaximumNumberOfPasses = 10 }.Fit(rows);
        var shrunk = new SnvrgRegressionTrainer.Options { L2Regularization = 1 }.Fit(rows);

        Assert.InRange(hurried.Report.Passes, 1, 11);
        Assert.Equal(0.5, shrunk.Model.Parameters()[0][0], 0.03);
    }

    [Theory]
    [InlineData("linear regression")]
    [InlineData("network regression")]
    public void One_wild_label_among_few_is_found(string name)
    {
        var subject = new Subject(name);
        var rows = subject.Draw(70, noise: 1);
        rows.Labels[7] = 500;

        Assert.Equal([7], subject.Fit(rows).Report.SuspectRows);
    }

    [Fact]
    public void Wild_labels_do_not_blind_the_search_for_L2()
    {
        // The tail of the noise makes the cutoff wide, so that each wild row costs much. Most of the columns say nothing.
        Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, _ =>
            Enumerable.Range(0, 80).Select(_ => Normal).ToArray() is var x ? (x, x[0] + MathF.Exp(Normal)) : default);
        var clean = Draw(200);
        var spoilt = clean with { Labels = [.. clean.Labels.Select((label, i) => i % 10 == 0 ? 1e6f : label)] };
        double L2Of(Examples rows) => new SnvrgRegressionTrainer.Options().Fit(rows).Report.L2Regularization.Value;

        Assert.InRange(L2Of(spoilt) / L2Of(clean), 0.1, 10);
    }

    [Theory]
    [InlineData(RegressionLoss.Auto)]
    [InlineData(RegressionLoss.Cauchy)]
    [InlineData(RegressionLoss.Tukey)]
    public void Exact_labels_among_wrong_ones_are_not_given_up_for_a_constant(RegressionLoss loss)
    {
        Examples Draw(int wrong) => Examples.Of(LearningTask.Regression, 150, row =>
            (Normal, Normal) is var (x, y) ? ([x, y], x + (2 * y) + (row < wrong ? 3 * Normal : 0)) : default);

        var run = new SnvrgRegressionTrainer.Options { Loss = loss }.Fit(Draw(wrong: 15));

        Assert.InRange(Draw(wrong: 0).Loss(run.Model), 0, 0.01);
    }

    [Fact]
    public void Wild_labels_do_not_take_the_end_of_a_long_tail_with_them()
    {
        var rows = Examples.Of(LearningTask.Regression, 200, _ => Normal is var x ? ([x], x + MathF.Exp(1.5f * Normal)) : default);
        long[] wild = [20, 90, 150];
        Array.ForEach(wild, row => rows.Labels[row] = 1e4f);

        var run = new SnvrgRegressionTrainer.Options().Fit(rows);

        Assert.Equal(wild, run.Report.SuspectRows.Order());
    }

    [Theory]
    [InlineData("linear regression")]
    [InlineData("network regression")]
    public void One_wild_label_is_set_aside_and_named(string name)
    {
        var subject = new Subject(name);
        var rows = subject.Draw(1400, noise: 0.3f);
        rows.Labels[77] = 9999;

        var run = subject.Fit(rows);

        Assert.InRange(subject.Draw(2000, noise: 0.3f, seed: 1).Loss(run.Model), 0.28, 0.33);
        Assert.Equal([77], run.Report.SuspectRows);
        Assert.Contains("Set aside 1 of 1400 rows", Assert.Single(run.Warnings));
    }
}
