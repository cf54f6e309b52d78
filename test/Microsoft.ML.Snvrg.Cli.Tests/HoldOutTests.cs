using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>What is held out tells the truth about the rows that the model will meet.</summary>
public sealed class HoldOutTests : Workbench
{
    [Fact]
    public void Copies_with_random_labels_are_reported_and_teach_nothing()
    {
        static string Word(int row, int place) => $"w{(int)(Noise(row, place) * 3000)}x";
        Write("t.csv", "note,y", 360, i =>
            $"{string.Join(' ', Enumerable.Range(1, 5).Select(place => Word(i % 120, place)))},{(Noise(i % 120) > 0.5 ? "keep" : "drop")}");
        Result result = Run("train t.csv --text note --label y --no-stock --folds 3");

        Assert.Contains("Found copies of other rows: 240 of 360, such as lines 2 and 122", result.Error);
        Assert.DoesNotContain("gives the label away", result.Error);
        Assert.InRange(Number(PrintedRow(result, "SNVRG")[1]), 30, 70);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(0.2)]
    public void Repeats_in_a_table_of_few_different_rows_are_separate_evidence(double flipped)
    {
        Write("t.csv", "shop,y", 600, i => $"s{i % 30},{(Noise(i % 30) > 0.5 != Noise(i, 1) < flipped ? "yes" : "no")}");
        Result result = Run("train t.csv --label y --no-stock");

        Assert.DoesNotContain("copies", result.Error);
        Assert.InRange(Number(PrintedRow(result, "SNVRG")[1]), 0, 150 * flipped);
    }

    [Fact]
    public void A_group_gets_a_hint_and_its_flag_gives_the_error_on_new_groups()
    {
        Write("t.csv", "PatientId,pulse,y", 400, i => $"P{i / 5},{Noise(i)},{(Noise(i / 5, 1) > 0.5 ? "ill" : "well")}");
        Result random = Run("train t.csv --no-stock"), grouped = Run("train t.csv --no-stock --group PatientId --folds 4");

        Assert.Contains("pass --group PatientId", random.Error);
        Assert.InRange(Number(PrintedRow(random, "SNVRG")[1]), 0, 10);
        Assert.DoesNotContain("--group", grouped.Error);
        Assert.InRange(Number(PrintedRow(grouped, "SNVRG")[1]), 35, 65);
        Assert.Contains("It reads 'pulse' (", grouped.Output);
    }

    [Fact]
    public void No_group_lies_on_both_sides_of_any_split()
    {
        Write("t.csv", "g,x,y", 300, i =>
            $"{(i % 50 == 0 ? "" : $"g{(int)(Noise(i) * Noise(i, 1) * 40)}")},{Noise(i, 2)},{(Noise(i, 3) > 0.8 ? 1 : 0)}");
        string[][] rows = ReadCsv("t.csv")[1..];
        Problem problem = Read(options: Options with { Group = "g" });
        Split[] folds = problem.Folds(problem.Rows, 4, seed: 1);
        Split once = problem.HoldOut(problem.Rows, 0.3, seed: 1);

        AssertNotice("'g' is missing in 6 rows");
        Assert.InRange(once.Test.Length, 75, 105);
        Assert.Equal(problem.Rows, folds.SelectMany(fold => fold.Test).Order());
        Assert.All(
            [once, .. folds, .. SplitPlan.For(problem, folds: null, sweeps: true, choosesThreshold: false, seed: 1).Inner],
            split => Assert.Empty(split.Train.Select(row => rows[row][0]).Intersect(split.Test.Select(row => rows[row][0])).Except([""])));
    }

    [Theory]
    [InlineData("--group g")]
    [InlineData("--time g")]
    public void Groups_and_stretches_of_time_reach_the_trainers_own_choices(string flag)
    {
        // The forty inputs tell the groups apart and say nothing else, so a trainer that splits a group trusts them.
        Write("t.csv", $"g,{string.Join(',', Enumerable.Range(0, 40).Select(c => $"x{c}"))},y", 400, i =>
            $"{i / 20},{string.Join(',', Enumerable.Range(0, 40).Select(c => Noise(i / 20, c) + (Noise(i, c) / 50)))}," +
            $"{Noise(i / 20, 99) + (Noise(i, 98) / 50)}");
        double Estimate(Problem problem) =>
            new Experiment(problem, new Learner(problem.Rules, new Recipe(ModelKind.Linear), 1, default))
                .Train(problem.Rows, "").Fitted.Report.LeftOutLoss.Value;
        var options = Options with { Ignore = ["g"] };

        Assert.True(Estimate(Read(options: flag == "--group g" ? options with { Group = "g" } : options with { Time = "g" })) > 20
            * Estimate(Read(options: options)));
    }

    [Fact]
    public void Every_split_by_time_tests_on_rows_that_are_later_than_all_it_trains_on()
    {
        static DateTime Day(int row) => new DateTime(2024, 1, 1).AddDays(row * 7 % 40);
        Write("t.csv", "day,x,y", 200, i => $"{Day(i):dd/MM/yyyy},{Noise(i)},{Noise(i, 1)}");
        Problem problem = Read(options: Options with { Time = "day" });
        var plan = SplitPlan.For(problem, folds: 3, sweeps: true, choosesThreshold: false, seed: 1);

        Assert.Equal(60, plan.Measured.Single().Test.Length);
        Assert.Empty(plan.Inner.SelectMany(fold => fold.Test).Intersect(plan.Measured[0].Test));
        Assert.All([.. plan.Measured, .. plan.Inner, .. problem.Folds(problem.Rows, 4, 1)], split =>
            Assert.True(split.Train.Max(Day) < split.Test.Min(Day)));
    }

    [Fact]
    public void Dates_get_a_hint_and_the_flag_shows_that_the_rule_has_changed()
    {
        Write("t.csv", "day,x,y", 400, i =>
            $"{new DateTime(2024, 1, 1).AddDays(i / 2):yyyy-MM-dd},{Noise(i)},{(Noise(i) > 0.5 == i < 280 ? "yes" : "no")}");
        Result timed = Run("train t.csv --time day --no-stock");

        Assert.Contains("pass --time day", Run("train t.csv --no-stock").Error);
        Assert.Contains("280 rows to train, 120 held out, the latest by 'day'", timed.Output);
        Assert.Contains("worse than doing nothing", timed.Output);
        Assert.Contains("trained again on all 400 rows", timed.Output);
    }

    [Theory]
    [InlineData("")]
    [InlineData("--recall 0.7 --folds 3")]
    public void A_test_file_is_measured_as_evaluate_would_and_has_no_say_in_the_model(string options)
    {
        Loans.Write("t.csv", 600, seed: 1, bias: -1);
        Loans.Write("one.csv", 200, seed: 2, bias: -1);
        Loans.Write("other.csv", 300, seed: 3, bias: 1);
        Result result = Run($"train t.csv --test one.csv --no-stock {options}");
        Run($"train t.csv --test other.csv --no-stock --out other {options}");

        Assert.Contains("600 rows to train, 200 held out", result.Output);
        Assert.Equal(options.Length > 0, result.Output.Contains("cross-validation of the training rows"));
        Assert.Equal(PrintedRow(Run("evaluate model one.csv"), "SNVRG"), PrintedRow(result, "SNVRG"));
        Assert.Equal(Predict("t.csv", "other", "Probability_default"), Predict("t.csv", "model", "Probability_default"));
        Assert.Equal(Predict("t.csv", "other"), Predict("t.csv", "model"));
    }

    [Fact]
    public void A_test_file_of_LibSvm_rows_is_checked_for_copies_of_the_training_rows()
    {
        static string Row(int i) => $"{(Noise(i) > 0.5 ? 1 : -1)} 1:{Noise(i)} 2:{Noise(i, 1)} {3 + (i % 4)}:1";
        File.WriteAllLines("t.svm", Enumerable.Range(0, 60).Select(Row));
        File.WriteAllLines("test.svm", Enumerable.Range(50, 30).Select(Row));

        Assert.Contains("10 of the 30 test rows are copies of training rows", Run("train t.svm --test test.svm --no-stock").Error);
    }

    [Theory]
    [InlineData(0, 30)]
    [InlineData(80, 100)]
    public void A_class_that_only_one_side_of_a_split_by_time_has_still_gives_a_report(int from, int to)
    {
        Write("t.csv", "week,x,y", 100, i => $"{i / 2},{Noise(i)},{(i >= from && i < to && Noise(i) > 0.5 ? "yes" : "no")}");

        Assert.Contains("Verdict: on 30 held-out rows", Run("train t.csv --label y --time week").Output);
        Assert.Contains("Calibration", File.ReadAllText("model/report.html"));
    }

    [Fact]
    public void A_network_is_saved_from_all_the_rows()
    {
        // Each row has a category of its own, which a model knows only if it was given that row.
        Write("t.csv", "name,y", 40, i => $"n{i},{Noise(i)}");
        Run("train t.csv --label y --category name --model mlp --passes 3 --no-stock");

        Assert.DoesNotContain("never saw", Run("predict model t.csv").Error);
    }

    [Theory]
    [InlineData("--group y --label y", "--label and --group name the same column")]
    [InlineData("--group nobody", "no column 'nobody'")]
    [InlineData("--group same", "needs two groups or more")]
    [InlineData("--group shop --folds 4", "at most 3, the number of groups in 'shop'")]
    [InlineData("--time shop", "line 2 has 's0' in column 'shop'")]
    [InlineData("--time same", "'same' has 1")]
    [InlineData("--time gappy", "line 5 has '' in column 'gappy'")]
    [InlineData("--time week --folds 5", "needs 6 different times")]
    [InlineData("--time week --group shop", "none is new to test on")]
    [InlineData("--test t.csv", "--test names the training file")]
    [InlineData("--test absent.csv", "There is no file 'absent.csv'")]
    [InlineData("--test narrow.csv", "Cannot read 'narrow.csv': it has no column")]
    public void A_split_that_cannot_be_made_gets_one_line(string options, string cause)
    {
        Write("t.csv", "shop,same,week,gappy,y", 30, i => $"s{i % 3},1,{i / 6},{(i == 3 ? "" : i)},{Noise(i)}");
        File.WriteAllText("narrow.csv", "shop,y\ns0,1\n");

        Assert.Contains(cause, Refusal($"train t.csv {(options.Contains("--label") ? "" : "--label y")} {options}"));
        Assert.False(Directory.Exists("model"));
    }
}
