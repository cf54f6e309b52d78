using System.Text;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Files that are easy to read wrongly without any error.</summary>
public sealed class MisreadFileTests : Workbench
{
    [Fact]
    public void Row_names_with_gaps_are_left_out()
    {
        Write("t.csv", "\"\",\"x\",\"y\"", 40, i => $"\"{(3 * i) + (i % 2)}\",{Noise(i)},\"{(i < 20 ? "no" : "yes")}\"");

        Assert.Equal("x", Assert.Single(Read().Inputs).Name);
        Assert.Contains(Notices, notice => notice.Contains("row names"));
    }

    [Theory]
    [InlineData("serial", true)]
    [InlineData("outcome", true)]
    [InlineData("shop", false)]
    [InlineData("strong", false)]
    public void Only_a_column_that_gives_the_label_away_gets_a_warning(string column, bool leaks)
    {
        // The file is sorted by its label, which must not make a harmless column look telling.
        Write("t.csv", "shop,serial,outcome,strong,y", 200, i =>
            $"s{i % 3},{(7 * i) + (i % 5)},{(i < 100 ? "closed" : $"open{i % 2}")}," +
            $"{Noise(i) + (i < 100 ? 0 : 0.6)},{(i < 100 ? "no" : "yes")}");
        Leaks.Report(Read(), Notices.Add);

        Assert.Equal(leaks, Notices.Single(notice => notice.Contains("gives the label away")).Contains($"'{column}'"));
    }

    [Fact]
    public void Classes_have_one_order_in_print_in_the_predictions_and_in_the_model()
    {
        string[] fruit = ["plum", "apple", "fig"];
        Write("t.csv", "x,y", 60, i => $"{(i / 20) + (Noise(i) / 2)},{fruit[i / 20]}");

        Assert.Contains("into apple, fig, plum", Run("train t.csv --no-stock").Output);
        Assert.All(Predict("t.csv", column: "Probability_plum")[..20], cell => Assert.True(Number(cell) > 0.5));
        Assert.Equal(["x", "y", "Prediction", "Probability_apple", "Probability_fig", "Probability_plum"], ReadCsv("predictions.csv")[0]);

        var ml = new MLContext();
        IDataView scored = ml.Model.Load("model/model.zip", out _).Transform(ml.Data.LoadFromEnumerable([new { x = 0.1f }]));
        Assert.Equal("plum", scored.GetColumn<string>("PredictedLabel").Single());
        Assert.True(scored.GetColumn<float[]>("Score").Single()[2] > 0.5);
    }

    [Fact]
    public void Prediction_cleans_a_category_as_training_did()
    {
        Write("t.csv", "district,y", 30, i => i % 2 == 0 ? $"North,{50 + Noise(i)}" : $"Old Town ,{150 + Noise(i)}");
        File.WriteAllText("new.csv", "district\nOld Town \n OLD TOWN\nOld\u00a0Town\n");
        Run("train t.csv --no-stock");

        Assert.All(Predict("new.csv"), cell => Assert.InRange(Number(cell), 148, 152));
        Assert.Equal("Old Town ", ReadCsv("predictions.csv")[1][0]);
    }

    [Theory]
    [InlineData("(3.49)", -3.49)]
    [InlineData("3.49-", -3.49)]
    [InlineData("($1,203.50)", -1203.5)]
    [InlineData("$(3.49)", -3.49)]
    [InlineData("-$3.49", -3.49)]
    [InlineData("\u22123.49", -3.49)]
    [InlineData("(12%)", -12.0)]
    [InlineData("12,34,567.5", 1234567.5)]
    [InlineData("1e-3", 0.001)]
    [InlineData("(3.49", null)]
    [InlineData("3.49)", null)]
    [InlineData("-3.49-", null)]
    [InlineData("(3.49-)", null)]
    [InlineData("3-4", null)]
    public void An_accountants_negatives_are_numbers(string cell, double? value) =>
        Assert.Equal(value, NumberText.Plain(cell, DecimalMark.Point));

    [Fact]
    public void A_date_gives_a_trend_a_weekday_and_a_month()
    {
        static DateTime Day(int i) => new DateTime(2024, 1, 1).AddDays(i);
        static double Sales(DateTime day) =>
            (0.1 * (day - Day(0)).Days) + (day.DayOfWeek == DayOfWeek.Sunday ? -15 : 0) + (day.Month == 2 ? 5 : 0);
        Write("t.csv", "day,y", 240, i => $"{Day(3 * i):yyyy-MM-dd},{Sales(Day(3 * i)) + (Noise(i) / 10)}");
        File.WriteAllText("new.csv", "day\n25/02/2024\n04/03/2024\n");

        Assert.Contains("'day' is a Sunday", Run("train t.csv --no-stock").Output);
        Assert.All(
            Predict("new.csv").Zip([new DateTime(2024, 2, 25), new DateTime(2024, 3, 4)]),
            pair => Assert.Equal(Sales(pair.Second), Number(pair.First), 0.5));
    }

    [Theory]
    [InlineData("2024-03-05", "2024-03-05 00:00")]
    [InlineData("2024/3/5 14:30", "2024-03-05 14:30")]
    [InlineData("2024-03-05T14:30:00+09:00", "2024-03-05 14:30")]
    [InlineData("05/03/2024", "2024-05-03 00:00")]
    [InlineData("05.03.2024", "2024-03-05 00:00")]
    [InlineData("5-Mar-24", "2024-03-05 00:00")]
    [InlineData("March 5, 2024 2:30 PM", "2024-03-05 14:30")]
    [InlineData("March 5", null)]
    [InlineData("14:30", null)]
    [InlineData("1.5", null)]
    public void Dates_are_read_as_written(string cell, string? expected) =>
        Assert.Equal(expected, TimeText.Date(cell, DateOrder.MonthFirst)?.ToString("yyyy-MM-dd HH:mm", null));

    [Fact]
    public void The_order_of_day_and_month_is_never_guessed()
    {
        Write("t.csv", "day,x,y", 24, i => $"{1 + (i % 12):00}/{1 + (i % 5):00}/2024,{Noise(i)},{Noise(i, 1)}");

        Assert.Equal("x", Assert.Single(Read().Inputs).Name);
        Assert.Contains(Notices, notice => notice.Contains("--dates"));
        float[] days = ((ArrayColumn<float>)Read("t.csv", Options with { DateOrder = DateOrder.MonthFirst }).Inputs[0]).Values;
        Assert.Equal(32, days[1] - days[0]);
    }

    [Theory]
    [InlineData(45292, true)]
    [InlineData(20240101, true)]
    [InlineData(1, false)]
    public void Dates_that_are_written_as_numbers_are_pointed_out(int first, bool pointedOut)
    {
        Write("t.csv", "x,day,y", 20, i => $"{Noise(i)},{first + i},{Noise(i, 1)}");
        Read();
        Assert.Equal(pointedOut, Notices.Exists(notice => notice.Contains("'day' may hold dates")));
    }

    [Fact]
    public void A_stock_trainer_that_diverges_is_called_so()
    {
        Write("t.csv", "x,z,y", 30, i => $"{Noise(i)},{Noise(i, 1)},{1e20 * (1 + Noise(i))}");
        Assert.Equal(["SDCA", "diverged"], PrintedRow(Run("train t.csv"), "SDCA"));
    }

    [Theory]
    [InlineData("Type", "Multiclass", "--task regression")]
    [InlineData("rooms", "Regression", "--task multiclass")]
    public void Whole_numbers_with_a_gap_come_with_a_hint(string name, string task, string hint)
    {
        Write("t.csv", $"x,{name}", 30, i => $"{Noise(i)},{"125"[i % 3]}");

        Assert.Equal(task, Read().Target.Task.ToString());
        Assert.Contains(Notices, notice => notice.Contains(hint));
    }

    [Fact]
    public void A_short_wide_table_lists_every_input_and_takes_its_last_column()
    {
        Write("t.csv", string.Join(',', Enumerable.Range(0, 24).Select(c => $"c{c}")), 28, i =>
            string.Join(',', Enumerable.Range(0, 24).Select(c => Noise(c == 0 ? i / 2 : i, c))));
        string output = Run("train t.csv").Output;

        Assert.Contains("Regression of 'c23'", output);
        Assert.Contains(string.Join(", ", Enumerable.Range(0, 23).Select(c => $"'c{c}'")), output);
    }

    [Theory]
    [InlineData(1251, "Нижний Тагил")]
    [InlineData(1251, "Омск")]
    [InlineData(20866, "Нижний Тагил")]
    [InlineData(949, "서울 강남구")]
    [InlineData(936, "上海浦东")]
    [InlineData(932, "東京みなと")]
    [InlineData(950, "台北信義")]
    [InlineData(1252, "Besançon Süd")]
    [InlineData(1252, "São João")]
    public void One_name_shows_the_code_page(int codePage, string city)
    {
        string text = "city,y\n" + string.Concat(Enumerable.Range(0, 20).Select(i => $"{(i % 2 == 0 ? "Lyon" : city)},{Noise(i)}\n"));
        File.WriteAllBytes("t.csv", CodePagesEncodingProvider.Instance.GetEncoding(codePage).GetBytes(text));
        Assert.Equal(["Lyon", city], Read().Rules.Columns[0].Categories);
    }

    [Fact]
    public void Bytes_that_are_good_Korean_and_good_Chinese_have_both_named()
    {
        string text = "city,y\n" + string.Concat(Enumerable.Range(0, 20).Select(i => $"{(i % 2 == 0 ? "Lyon" : "北京")},{Noise(i)}\n"));
        File.WriteAllBytes("t.csv", CodePagesEncodingProvider.Instance.GetEncoding(936).GetBytes(text));
        Read();
        Assert.Contains("gb2312", Notices[0]);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void A_LibSvm_feature_keeps_the_files_number(int first)
    {
        File.WriteAllLines(
            "t.svm", Enumerable.Range(0, 40).Select(i => $"{(i % 2 == 0 ? -1 : 1)} {first}:{Noise(i)} 3:{(2 * (i % 2)) + Noise(i, 1)}"));
        File.WriteAllText("new.svm", "2:0.5 3:2.5 90:1\n2:0.5 3:0.5\n");

        Assert.Equal(
            ["feature 3 is higher", "'label' is more likely '1'", "100%"],
            PrintedRow(Run("train t.svm --no-stock"), "feature 3 is higher"));
        Assert.Equal(["1", "-1"], Predict("new.svm"));
        Assert.Contains("passed over in 1 row.", Run("predict model new.svm").Error);
    }
}
