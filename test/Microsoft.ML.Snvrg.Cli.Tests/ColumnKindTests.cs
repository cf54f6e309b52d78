using System.Security.Cryptography;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>What a column is taken to mean, and how the user overrules that.</summary>
public sealed class ColumnKindTests : Workbench
{
    private const int Rows = 120;
    private const string LeftOut = "left out";

    private static readonly string[] Merchants = ["NOODLEBAR", "FIXITALL", "CABNOW"];

    private static readonly Dictionary<string, (string Name, Func<int, string> Cell, string Reading)> Columns = new()
    {
        ["row numbers"] = ("n", i => $"{i + 1}", LeftOut),
        ["order numbers"] = ("Order", i => $"{i + 5001}", LeftOut),
        ["years"] = ("Jahr", i => $"{i + 1900}", "Number"),
        ["weeks"] = ("WeekNumber", i => $"{i + 1}", "Number"),
        ["a price index"] = ("Index", i => $"{100 + Noise(i)}", "Number"),
        ["a merchant and a number"] = ("c", i => $"{Merchants[i % 3]} {i * 977}", "Text"),
        ["one word and a number"] = ("c", i => $"Invoice {i * 977}", LeftOut),
        ["hashes"] = ("c", i => new Guid(SHA256.HashData([(byte)i])[..16]).ToString(), LeftOut),
        ["durations"] = ("c", i => $"{i % 4}:{i % 60:00}:07", "Time Seconds"),
        ["long durations"] = ("c", i => $"{i}:30:00", "Time Seconds"),
        ["spelled durations"] = ("c", i => i % 2 == 0 ? $"{i} min" : $"1 h {i} min", "Time Seconds"),
        ["times of day"] = ("c", i => $"{i % 24:00}:{i % 60:00}", "Time Seconds Hour"),
        ["times and a word"] = ("c", i => i == 9 ? "DNF" : $"2:{i % 60:00}:07", LeftOut),
        ["months"] = ("c", i => $"{2012 + (i / 12)}-{1 + (i % 12):00}", "Date Trend Month"),
        ["seasons"] = ("c", i => $"{2008 + (i % 8)}-{9 + (i % 8):00}", "Category"),
        ["the firsts of half a year's months"] = ("c", i => $"2024-{1 + (i % 6):00}-01", "Date Trend"),
        ["the ends of months"] = ("c", i => $"{new DateTime(2012, 1, 1).AddMonths(i).AddDays(-1):yyyy-MM-dd}", "Date Trend Month"),
        ["four months of days"] = ("c", i => $"{new DateTime(2024, 1, 1).AddDays(i):yyyy-MM-dd}", "Date Trend Weekday"),
        ["five days of hours"] = ("c", i => $"{new DateTime(2024, 1, 1).AddHours(i):s}", "Date Trend Hour"),
        ["many cells below a limit"] = ("c", i => i % 3 == 0 ? "<0.5" : $"{0.5 + Noise(i)}", "Number"),
        ["weights with their unit"] = ("c", i => $"{50 + (i % 40)} kg", "Number"),
        ["prices with their currency"] = ("c", i => $"USD {i}.50", "Number"),
        ["counts with an open top"] = ("c", i => i % 20 == 0 ? "4+" : $"{1 + (i % 3)}", "Category"),
        ["seats"] = ("c", i => $"{1 + (i % 7)}{"ABCK"[i % 4]}", "Category"),
        ["lists"] = ("c", i => $"\"[{Noise(i)}, {-Noise(i, 1)}, 3]\"", "Vector"),
        ["lists of any length"] = ("c", i => $"\"[{string.Join(", ", Enumerable.Range(i, 3 + (i % 2)))}]\"", "Text"),
    };

    public static TheoryData<string> ColumnNames => [.. Columns.Keys];

    [Theory]
    [MemberData(nameof(ColumnNames))]
    public void A_column_is_read_as_what_it_means(string content)
    {
        WriteColumn(content);
        Assert.Equal(Columns[content].Reading, Reading(Read().Rules, Columns[content].Name));
    }

    [Theory]
    [InlineData("row numbers", "Number", "Number")]
    [InlineData("years", "Category", "Category")]
    [InlineData("one word and a number", "Text", "Text")]
    [InlineData("counts with an open top", "Number", "Number")]
    [InlineData("times of day", "Number", "Time Seconds")]
    [InlineData("times and a word", "Number", "Time Seconds")]
    [InlineData("months", "Number", "Date Trend")]
    public void A_flag_overrules_the_kind(string content, string kind, string reading)
    {
        WriteColumn(content);
        CleaningRules rules = Read("t.csv", Options with { Kinds = [("1", Enum.Parse<ColumnKind>(kind))] }).Rules;
        Assert.Equal(reading, Reading(rules, Columns[content].Name));
    }

    [Fact]
    public void A_column_that_is_given_a_kind_is_not_taken_for_the_label()
    {
        Write("t.csv", "job,pay", 40, i => $"{i % 4},{Noise(i)}");
        Assert.Equal("pay", Read("t.csv", Options with { Kinds = [("job", ColumnKind.Category)] }).Target.Name);
    }

    [Theory]
    [InlineData("--category sort", "no column 'sort'")]
    [InlineData("--category c --text C", "--category and --text both name 'c'")]
    [InlineData("--ignore c --text c", "--ignore and --text both name 'c'")]
    [InlineData("--number y", "--number names the label, 'y'. Give its kind with --task")]
    [InlineData("--number c", "--number needs a column that is mostly numbers, and line 2 has 'Invoice 0'")]
    [InlineData("--ignore x", "no column is left to predict 'y' from. Left out 'c': nearly every row has a value of its own")]
    public void A_mistaken_kind_gets_one_line(string flags, string cause)
    {
        WriteColumn("one word and a number");
        Assert.Contains(cause, Refusal($"train t.csv --label y {flags}"));
    }

    [Fact]
    public void The_words_of_a_column_that_is_given_as_numbers_are_missing_and_no_others_are()
    {
        Write("t.csv", "x,y", 40, i => i % 4 == 0 ? $"refused,{50 + Noise(i)}" : $"{i},{i + Noise(i)}");
        File.WriteAllText("new.csv", "x\nrefused\n10\n");
        File.WriteAllText("typo.csv", "x\n1O\n");

        Assert.Contains("these count as missing: 'refused'", Run("train t.csv --label y --number x --no-stock").Error);
        AssertPredictions([50.5, 10.5], "new.csv", within: 2);
        Assert.Contains("holds numbers, not '1O'", Refusal("predict model typo.csv"));
    }

    [Fact]
    public void A_year_carries_its_trend_forward()
    {
        Write("t.csv", "Year,Staff,Sales", 35, i => $"{1990 + i},{7 + (i % 3)},{100 + (12 * i) + Noise(i)}");
        File.WriteAllText("new.csv", "Year,Staff\n2025,7\n2030,7\n");
        Run("train t.csv --no-stock");

        AssertPredictions([520, 580], "new.csv", within: 10);
    }

    [Theory]
    [InlineData("1")]
    [InlineData("{0}")]
    [InlineData("kind{1}")]
    [InlineData("2024-01-1{1}")]
    [InlineData("{1}:30:00")]
    [InlineData("{0} said in a few words")]
    [InlineData("[0.{0} 1]")]
    public void Being_missing_is_an_input(string format)
    {
        string Cell(int i) => string.Format(null, format, i, i % 3);
        Write("t.csv", "c,x,y", Rows, i =>
            i % 4 == 0 ? $"{(i % 8 == 0 ? "" : "NA")},{Noise(i)},{20 + Noise(i)}" : $"{Cell(i)},{Noise(i)},{Noise(i)}");
        File.WriteAllText("new.csv", $"c,x\n,0.5\nnull,0.5\n{Cell(1)},0.5\n");

        Assert.Contains(format.StartsWith('k') ? "'c' is 'kind0'" : "'c' is missing", Run("train t.csv --label y --no-stock").Output);
        AssertPredictions([20.5, 20.5, 0.5], "new.csv", within: 2);
    }

    [Fact]
    public void Each_column_has_a_mark_for_its_own_gaps()
    {
        string Cell(int i, int column) => Noise(i, column) < 0.2 ? "" : column < 2 ? $"some more words {i}" : $"{i}";
        Write("t.csv", "a,b,c,d,e,f,y", 30, i =>
            string.Join(',', Enumerable.Range(0, 6).Select(column => Cell(i, column))) + $",{Noise(i, 9)}");
        Problem problem = Read("t.csv", Options with { Label = "y" });
        IDataView encoded = new EncodedRows(new MLContext(), problem, problem.Rows).Train;

        Assert.Equal(
            problem.Rows.Select(i => new[] { 2, 3, 4, 5, 0, 1 }.Select(column => Cell(i, column) == "" ? 1f : 0)),
            encoded.GetColumn<float[]>(Problem.Features).Select(features => features[^6..]));
    }

    [Fact]
    public void A_gap_that_gives_the_label_away_gets_a_warning()
    {
        Write("t.csv", "refund,y", Rows, i => i % 4 == 0 ? $"{Noise(i)},returned" : ",kept");
        Leaks.Report(Read(), Notices.Add);
        AssertNotice("'refund' all but gives the label away");
    }

    [Theory]
    [InlineData("EU AS NA", "AS EU NA")]
    [InlineData("EMEA APAC NA", "APAC EMEA NA")]
    [InlineData("Cl Mg Na", "Cl Mg Na")]
    [InlineData("YES NO NA", "NO YES")]
    [InlineData("M F NA", "F M")]
    public void NA_is_a_class_only_among_codes_like_it(string values, string classes)
    {
        Write("t.csv", "x,y", 30, i => $"{Noise(i)},{values.Split(' ')[i % 3]}");
        Assert.Equal(classes.Split(' '), Read("t.csv", Options with { Label = "y" }).Target.Classes.Order());
    }

    [Fact]
    public void The_class_NA_is_evaluated()
    {
        Write("t.csv", "x,y", 30, i => $"{(i % 2) + (Noise(i) / 2)},{(i % 2 == 0 ? "NA" : "EU")}");
        Run("train t.csv --no-stock");
        Result result = Run("evaluate model t.csv");

        Assert.Contains("Results on 30 rows", result.Output);
        Assert.Empty(result.Error);
    }

    [Fact]
    public void A_label_with_multipliers_is_amounts_and_a_dash_is_no_label()
    {
        Write("t.csv", "x,y", 40, i => $"{i},{(i % 4 == 3 ? "-" : i < 10 ? $"${100 * i}K" : $"${i / 10.0}M")}");
        Assert.Equal(Enumerable.Range(0, 40).Select(i => i % 4 == 3 ? float.NaN : 1e5f * i), Read().Target.Values);
        AssertNotice("line 2 has '$0K' in column 'y', which counts as 0");

        Run("train t.csv --no-stock");
        Assert.Contains("no label: 10 of 40", Run("evaluate model t.csv").Error);
    }

    [Theory]
    [InlineData("<=50K", ">50K")]
    [InlineData("5K", "10K")]
    [InlineData("08:00", "17:00")]
    public void A_label_with_few_values_keeps_their_names(string first, string second)
    {
        Write("t.csv", "x,y", 30, i => $"{Noise(i)},{(i % 3 == 0 ? second : first)}");
        Assert.Equal([first, second], Read().Target.Classes);
    }

    [Fact]
    public void A_duration_can_be_the_label()
    {
        // Under an hour, a race's clock leaves the hours out.
        Write(
            "t.csv", "km,time", 40, i => $"{5 + i},{TimeSpan.FromSeconds(300 * (5 + i)).ToString(i < 7 ? @"mm\:ss" : @"h\:mm\:ss", null)}");
        File.WriteAllText("new.csv", "km,time\n10,50:00\n20,1:40:00\n");

        Assert.Contains("Regression of 'time', in seconds", Run("train t.csv --no-stock").Output);
        AssertPredictions([3000, 6000], "new.csv", within: 100);
        Assert.InRange(Number(PrintedRow(Run("evaluate model new.csv"), "SNVRG")[1]), 0, 100);
    }

    [Theory]
    [InlineData(true, false)]
    [InlineData(true, true)]
    [InlineData(false, false)]
    public void Codes_get_a_hint_where_categories_would_say_much_more(bool jumbled, bool classes)
    {
        double Pay(int i) => (jumbled ? i % 8 * 5 % 8 : i % 8) + Noise(i);
        Write("t.csv", "job,y", Rows, i => $"{100 + (10 * (i % 8))},{(classes ? Pay(i) > 4 ? "high" : "low" : Pay(i))}");
        Read();
        Assert.Equal(jumbled, Notices.Exists(notice => notice.Contains("pass --category job.")));
    }

    [Theory]
    [InlineData("4+", "Category")]
    [InlineData("many", "Category")]
    [InlineData("04", "Category")]
    [InlineData("4.5", "Number")]
    public void Whole_numbers_that_a_typed_file_stores_as_text_are_codes(string last, string reading)
    {
        int[] rows = [.. Enumerable.Range(0, Rows)];
        Parquets.Write(
            "t.parquet",
            ("c", Parquets.Of(rows.Select(i => i % 30 == 0 ? last : $"{1 + (i % 3)}"))),
            ("y", Parquets.Of(rows.Select(i => (double?)Noise(i)))));
        Assert.Equal(reading, Reading(Read("t.parquet", Options with { Label = "y" }).Rules, "c"));
    }

    [Fact]
    public void A_stored_number_needs_no_decimal_mark()
    {
        int[] rows = [.. Enumerable.Range(0, 12)];
        Parquets.Write(
            "t.parquet", ("x", Parquets.Of(rows.Select(i => (double?)i + 1.125))), ("y", Parquets.Of(rows.Select(i => (long?)i * i))));
        Assert.Equal(1.125f, Read("t.parquet", Options with { DecimalMark = DecimalMark.Comma }).Inputs[0].Numbers.First());
    }

    [Fact]
    public void Percentages_among_bare_numbers_get_a_warning()
    {
        Write("t.csv", "share,y", 20, i => $"{(i == 5 ? "0.84" : $"{3 * i}%")},{Noise(i)}");
        Read();
        AssertNotice("but line 7 has '0.84'");
    }

    private static void AssertPredictions(double[] expected, string file, double within) =>
        Assert.Equal(expected, Predict(file).Select(Number), (first, second) => Math.Abs(first - second) <= within);

    private static void WriteColumn(string content) =>
        Write("t.csv", $"{Columns[content].Name},x,y", Rows, i => $"{Columns[content].Cell(i)},{Noise(i, 5)},{Noise(i, 6)}");

    private static string Reading(CleaningRules rules, string name) =>
        Array.Find(rules.Columns, rule => rule.Name == name) is ColumnRule rule
            ? $"{rule.Kind} {string.Join(' ', rule.Parts ?? [])}".Trim()
            : LeftOut;
}
