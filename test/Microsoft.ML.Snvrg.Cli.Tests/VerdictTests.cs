using System.Net;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reporting;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>The tool says how good a model is, and what to do about it, in the user's terms.</summary>
public sealed class VerdictTests : Workbench
{
    [Fact]
    public void A_model_that_finds_none_of_a_class_says_so_first_in_the_console_and_the_report()
    {
        Write("t.csv", "x,y", 3000, i => $"{Noise(i)},{(Noise(i, 1) < 0.2 * Math.Pow(Noise(i), 3) ? "default" : "paid")}");
        Result result = Run("train t.csv --no-stock");
        string verdict = VerdictOf(result);

        Assert.Matches(@"is better than doing nothing: its log loss is \d+% lower \(95% interval: \d+% to \d+%\)", verdict);
        Assert.Matches("It finds none of the [0-9]+ rows of 'default': choose a threshold, as with --recall", verdict);
        Assert.True(result.Output.IndexOf(verdict, StringComparison.Ordinal) < result.Output.IndexOf("Results", StringComparison.Ordinal));
        Assert.Contains($"</h1>\n<p class=\"verdict\">{WebUtility.HtmlEncode(verdict)}</p>", File.ReadAllText("model/report.html"));
    }

    [Theory]
    [InlineData(5, "train with --balance.")]
    [InlineData(20, "give it more rows of them.")]
    public void Balancing_is_advised_only_for_a_class_that_is_rare(int rows, string advice)
    {
        float[] labels = [.. Enumerable.Range(0, 40 + rows).Select(row => (float)(row / 20))];
        var outcomes = new Outcomes(labels, Array.ConvertAll(labels, label => new Prediction(label % 2, [0.4f, 0.4f, 0.2f])));

        Assert.EndsWith(
            $"none of the {rows} rows of 'c': {advice}",
            Verdict.Of(TaskKind.Multiclass, outcomes, outcomes, ["a", "b", "c"], threshold: null));
    }

    [Fact]
    public void A_useless_model_gets_advice()
    {
        Write("t.csv", "x,y", 200, i => $"{Noise(i)},{Noise(i, 1)}");
        Assert.Matches("(not clearly better|hardly better|worse) than doing nothing.*Try more rows", VerdictOf(Run("train t.csv")));
    }

    [Fact]
    public void An_exact_sum_is_suspiciously_perfect()
    {
        Write("t.csv", "a,b,y", 300, i =>
            $"{(int)(90 * Noise(i))},{(int)(500 * Noise(i, 1))},{(int)(90 * Noise(i)) + (int)(500 * Noise(i, 1))}");

        Assert.Matches("suspiciously perfect.*--ignore", VerdictOf(Run("train t.csv --label y --no-stock")));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Trees_are_among_the_stock_rows_and_show_where_a_line_is_not_enough(bool curved)
    {
        Write("t.csv", "a,b,y", 600, i =>
            $"{Noise(i)},{Noise(i, 1)},{Noise(i) + (curved ? Math.Sin(9 * Noise(i, 1)) : Noise(i, 1)) + (Noise(i, 2) / 2)}");
        Result result = Run("train t.csv");

        Assert.InRange(Number(PrintedRow(result, "FastTree")[^1]), 0.8, 1);
        Assert.Equal(curved, VerdictOf(result).Contains("try --model"));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(5)]
    public void The_interval_holds_the_true_ratio_95_times_in_100(int rowsInUnit)
    {
        // The errors are uniform up to 1 and up to 2, so the true ratio of the RMS errors is a half.
        var random = new Random(1);
        int[] units = [.. Enumerable.Range(0, 60 * rowsInUnit).Select(row => row / rowsInUnit)];
        Outcomes Errors(float most)
        {
            float[] errors = [.. Enumerable.Range(0, 60).Select(_ => most * random.NextSingle())];
            return new Outcomes(new float[units.Length], [.. units.Select(unit => new Prediction(errors[unit], []))]);
        }

        Assert.InRange(
            Enumerable.Range(0, 1000).Count(_ => Comparison.Of(Errors(1), Errors(2), units) is { Low: < 0.5, High: > 0.5 }), 930, 970);
    }

    [Theory]
    [InlineData("Some values in slot 1 of 'Features' stand far apart. Clip them.", "Some values in 'StepSize' stand far apart. Clip them.")]
    [InlineData("The network ignores the feature slots [0, 3], which are flat.", "The network ignores 'area', 'town', which are flat.")]
    [InlineData(
        "It stopped, with stationarity 1E-05 against a Tolerance of 0.001. Raise MaximumNumberOfPasses.",
        "It stopped. Pass a larger --passes.")]
    [InlineData("The labels in 'Label' stand apart. Try another StepSize.", "The labels in 'price' stand apart.")]
    public void The_librarys_messages_name_columns_and_flags(string message, string expected)
    {
        Write("t.csv", "town,StepSize,area,price", 20, i => $"t{i % 2},{Noise(i)},{Noise(i, 1)},{Noise(i, 2)}");
        Problem problem = Read(options: Options with { Label = "price" });
        Assert.Equal(expected, TrainerMessages.Reword(message, problem, new EncodedRows(new MLContext(), problem, problem.Rows)));
    }

    [Fact]
    public void Evaluate_tells_this_months_model_from_last_months()
    {
        Loans.Write("old.csv", 600, seed: 1, bias: -3);
        Loans.Write("new.csv", 600, seed: 2, bias: -1);
        Loans.Write("next.csv", 600, seed: 3, bias: -1);
        Run("train old.csv --no-stock --out may");
        Run("train new.csv --no-stock --out june");
        Result both = Run("evaluate may june next.csv");

        Assert.StartsWith("Verdict: on 600 rows, 'june' is better than 'may'", both.Output);
        Assert.Equal(PrintedRow(Run("evaluate may next.csv"), "SNVRG")[1..], PrintedRow(both, "may")[1..]);
        Assert.Contains("cannot tell", Run("evaluate june june/model.zip next.csv").Output);

        Run("train new.csv --no-stock --out purpose --label Purpose");
        Assert.Contains("different tasks", Refusal("evaluate june purpose next.csv"));
        Assert.Contains("'--lable'", Refusal("evaluate june next.csv --lable Status"));
    }

    private static string VerdictOf(Result result) =>
        result.Output.Split('\n').Single(line => line.StartsWith("Verdict", StringComparison.Ordinal)).TrimEnd();
}
