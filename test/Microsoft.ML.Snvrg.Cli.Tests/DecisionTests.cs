using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reporting;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Thresholds and reasons.</summary>
public sealed class DecisionTests : Workbench
{
    [Theory]
    [InlineData("--recall 0.8", "")]
    [InlineData("--recall 0.8", "--time Issued")]
    [InlineData("--recall 0.8", "--balance --folds 3")]
    public void With_2_per_cent_of_positives_the_saved_threshold_finds_what_was_asked_in_new_rows(string aim, string options)
    {
        Loans.Write("t.csv", 10_000, seed: 1, bias: -5);
        Loans.Write("new.csv", 20_000, seed: 2, bias: -5);
        Run($"train t.csv --no-stock {aim} {options}");
        string[] predictions = Predict("new.csv"), labels = [.. ReadCsv("new.csv").Skip(1).Select(row => row[^1])];
        double positives = labels.Count(label => label == "default"),
            found = labels.Zip(predictions).Count(pair => pair is ("default", "default"));

        Assert.InRange(positives / labels.Length, 0.017, 0.023);
        Assert.InRange(found / positives, 0.72, 0.88);
        Assert.Equal($"{found / positives:0.0%}", PrintedRow(Run("evaluate model new.csv"), "default")[^1]);
    }

    [Theory]
    [InlineData("--precision 0.8", 0.74, 0.86)]
    [InlineData("--precision 0.5 --model mlp --passes 30", 0.44, 0.56)]
    public void A_precision_holds_in_new_rows_and_the_rules_record_the_threshold(string options, double low, double high)
    {
        Loans.Write("t.csv", 3000, seed: 1, bias: -1);
        Loans.Write("new.csv", 6000, seed: 2, bias: -1);
        Run($"train t.csv --no-stock {options}");
        Run("predict model new.csv");
        string[][] rows = ReadCsv("predictions.csv")[1..];
        float threshold = CleaningRules.Load("model/model.zip").Threshold.Value;

        Assert.InRange(rows.Where(row => row[5] == "default").Average(row => row[4] == "default" ? 1.0 : 0), low, high);
        Assert.All(rows, row => Assert.Equal(Number(row[7]) >= threshold, row[5] == "default"));
    }

    [Theory]
    [InlineData(1, 0.1)]
    [InlineData(0.5, 0.316)]
    public void Costs_give_the_threshold_of_theory_unless_the_probabilities_are_clearly_off(double power, double expected)
    {
        double[] chances = [.. Enumerable.Range(0, 5000).Select(row => Noise(row))];
        var leftOut = new Outcomes(
            [.. chances.Select((chance, row) => Noise(row, 1) < chance ? 1f : 0)],
            [.. chances.Select(chance => (float)Math.Pow(chance, power)).Select(given => new Prediction(0, [1 - given, given]))]);

        Assert.Equal(expected, new CostAim(1, 9).Choose(leftOut).Value, power == 1 ? 1e-6 : 0.06);
    }

    [Fact]
    public void The_report_has_the_curves_and_a_table_whose_lift_is_precision_over_the_base_rate()
    {
        Loans.Write("t.csv", 2000, seed: 1);
        string[] lines = Run("train t.csv --costs 1,9 --no-stock").Output.Split('\n');
        string[] saved = lines.Single(line => line.Contains("(saved)")).Split(
            "   ", StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
        double share = ReadCsv("t.csv").Count(row => row[^1] == "default") / 2000.0;
        string html = File.ReadAllText("model/report.html");

        Assert.Equal("10.0% (saved)", saved[0]);
        Assert.Equal(Number(saved[3]) / 100 / share, Number(saved[4]), 0.06);
        Assert.All(["Precision and recall", "logarithmic axes", "Effect of &#39;Debt ratio&#39;", "Effect of &#39;Purpose&#39;"], part =>
            Assert.Contains(part, html));
    }

    [Fact]
    public void A_weak_columns_effect_is_drawn_on_the_scale_of_a_strong_ones()
    {
        EffectCurve weak = new("", "", Part: null, [0, 1], [[0.05], [0.051]]), strong = weak with { Means = [[0.01], [0.21]] };

        Assert.All(Charts.DrawEffects([weak, strong], TaskKind.Binary), plot =>
        {
            using (plot)
                Assert.Equal((0, 22), (Math.Round(plot.Axes.Left.Min), Math.Round(plot.Axes.Left.Max)));
        });
    }

    [Theory]
    [InlineData("--recall 80", "a share above 0 and up to 1")]
    [InlineData("--precision NaN", "a share above 0 and up to 1")]
    [InlineData("--costs 5", "--costs takes")]
    [InlineData("--costs 0,1", "--costs takes")]
    [InlineData("--recall 0.8 --costs 1,2", "pass only one")]
    [InlineData("--recall 0.8 --label Purpose", "needs a label with two classes, and 'Purpose' has 3")]
    [InlineData("--precision 0.99", "No threshold reaches --precision 0.99")]
    public void A_threshold_that_cannot_be_had_is_refused(string options, string cause)
    {
        Loans.Write("t.csv", 300, seed: 1);
        Result result = Try($"train t.csv --no-stock {options}");

        Assert.Equal(1, result.ExitCode);
        Assert.Contains(cause, result.Error);
        Assert.False(File.Exists("model/model.zip"));
    }

    [Fact]
    public void The_reasons_of_a_line_are_its_terms_against_the_median_and_the_commonest_category()
    {
        Write("t.csv", "size,town,age,price", 201, i =>
            $"{i},{(i % 3 == 0 ? "Bath" : "Hull")},{i * 7 % 11},{(2 * i) + (i % 3 == 0 ? 50 : 0) - (3 * (i * 7 % 11))}");
        File.WriteAllText("new.csv", "age,town,size\n9,Bath,110\n5,hull,40\n");
        Run("train t.csv --label price --number size --no-stock");
        Run("predict model new.csv --reasons 3");
        string[][] rows = ReadCsv("predictions.csv");

        Assert.Equal(["Prediction", "Reason1", "Reason2", "Reason3"], rows[0][3..]);
        Assert.Equal(
            [
                "town is Bath (typical: Hull): raises price by 50.0",
                "size is 110 (typical: 100): raises price by 20.0",
                "age is 9 (typical: 5): lowers price by 12.0",
            ],
            rows[1][4..]);
        Assert.Equal(["size is 40 (typical: 100): lowers price by 120", "", ""], rows[2][4..]);
    }

    [Theory]
    [InlineData(2, "")]
    [InlineData(3, "")]
    [InlineData(2, "--model mlp --passes 30")]
    public void A_reason_is_the_factor_by_which_the_odds_differ_from_those_with_the_typical_cell(int classes, string options)
    {
        Write("t.csv", "x,z,y", 301, i => $"{i},{Noise(i, 1)},c{(int)(classes * ((i / 301.0) + Noise(i, 2)) / 2)}");
        File.WriteAllText("new.csv", "x,z\n290,0.5\n150,0.5\n");
        Run($"train t.csv --label y --number x --no-stock {options} {(classes == 2 ? "--positive c1" : "")}");
        Run("predict model new.csv --reasons 1");
        string[][] rows = ReadCsv("predictions.csv");
        string[] words = rows[1][^1].Split(' ');
        double Odds(string[] row) => 1 / ((1 / Number(row[Array.IndexOf(rows[0], $"Probability_{words[^3]}")])) - 1);

        Assert.StartsWith("x is 290 (typical: 150): raises the odds of", rows[1][^1]);
        Assert.Equal(1, Number(words[^2]) / (Odds(rows[1]) / Odds(rows[2])), 0.006);
    }

    [Fact]
    public void A_text_is_explained_by_words_and_not_by_runs_of_letters()
    {
        Write("t.csv", "note,y", 200, i =>
            $"the w{(int)(Noise(i) * 20)} {(i % 2 == 0 ? "automatic" : "manual")} gearbox "
            + $"n{i},{(i % 2 == 0 != Noise(i, 1) < 0.05 ? "yes" : "no")}");
        string output = Run("train t.csv --no-stock").Output;

        Assert.Contains("'note' has the word 'automatic'", output);
        Assert.DoesNotContain("'uto'", output);
        Assert.Matches("automatic&#39;</td><td>raises the odds of yes", File.ReadAllText("model/report.html"));
    }

    [Fact]
    public void A_text_of_single_words_or_of_few_rows_still_trains()
    {
        Write("t.csv", "x,word,rare,y", 80, i => $"{Noise(i)},w{i % 4},{(i == 5 ? "a remark" : "")},{(i % 4 == 0 ? "yes" : "no")}");
        Assert.Equal("0.00%", PrintedRow(Run("train t.csv --text word --text rare --label y --folds 2 --no-stock"), "SNVRG")[1]);
    }

    [Fact]
    public void An_earlier_model_has_no_typical_row_to_give_reasons_against()
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "Fixtures", "price-v1.zip"), "old.zip");
        Assert.Contains("Train it again", Refusal("predict old.zip new.csv --reasons 2"));
    }
}
