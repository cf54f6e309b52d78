using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Scoring;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>What predict and evaluate say of input that is unlike that of training.</summary>
public sealed class InputWatchTests : Workbench
{
    [Theory]
    [InlineData(0, 100, 1, 0, 50, false)]
    [InlineData(0, 100, 1, 0, 1, false)]
    [InlineData(1990, 2024, 1 / 7.0, 1741, 10, false)]
    [InlineData(0, 1, 100, 0, 50, true)]
    [InlineData(0, 100, 0.01, 0, 50, true)]
    [InlineData(5, 100, 0.01, 0, 1, true)]
    [InlineData(-10, 35, 1.8, 32, 50, true)]
    [InlineData(110, 240, 0.4536, 0, 50, true)]
    [InlineData(1, 1, 0, 0, 1, true)]
    public void A_change_of_units_gets_a_warning_and_new_rows_like_the_old_do_not(
        double low, double high, double factor, double offset, int rows, bool warns)
    {
        double Value(int i, int column) => low + ((high - low) * Noise(i, column));
        Write("t.csv", "x,y", 200, i => $"{(i == 0 ? "" : Value(i, 0))},{Noise(i, 1)}");
        var watch = new InputWatch(Read().Rules);
        float[] values = [.. Enumerable.Range(0, rows).Select(i => (float)((factor * Value(i, 2)) + offset))];
        watch.Count([new ArrayColumn<float>("x", NumberDataViewType.Single, values)], rows);
        watch.Report(Notices.Add);

        Assert.Equal(warns, Notices.Exists(notice => notice.Contains("'x' lies far outside")));
    }

    [Fact]
    public void A_fraction_among_percentages_gets_a_warning()
    {
        Write("t.csv", "share,y", 101, i => $"{i}%,{Noise(i)}");
        Write("new.csv", "share,y", 20, i => $"{(i == 7 ? "0.84" : $"{5 * i}%")},0");
        Run("train t.csv --label y --no-stock");

        Assert.Contains("but line 9 has '0.84' in column 'share'", Run("predict model new.csv").Error);
    }

    [Fact]
    public void Both_commands_count_filled_cells_and_name_a_column_that_is_far_out()
    {
        static string Day(int i) => $"{new DateTime(2024, 1, 1).AddDays(i):yyyy-MM-dd}";
        Write("t.csv", "day,amount,share,city,y", 101, i => $"{Day(i)},{Noise(i)},{i}%,{"ab"[i % 2]},{Noise(i, 1)}");
        Write("new.csv", "day,amount,share,city,y", 10, i => $"{Day(200 + i)},#DIV/0!,0.{i},{(i == 0 ? "" : "a")},{Noise(i, 1)}");
        File.WriteAllText("late.csv", "day,amount,share,city\n9999-12-31,0.5,50,a\n");
        Run("train t.csv --label y --no-stock");

        Assert.Empty(Run("predict model t.csv").Error);
        Assert.Contains(
            "Here it runs from 9999-12-31 to 9999-12-31, and there from 2024-01-01 to 2024-04-10", Run("predict model late.csv").Error);
        Assert.All(["predict", "evaluate"], command => Assert.Collection(
            Run($"{command} model new.csv").Error.TrimEnd().Split('\n'),
            line => Assert.StartsWith("Filled the missing cells of 'amount' in 10 of 10 rows, 'city' in 1 of 10 rows.", line),
            line => Assert.Matches("^Warning: 'share' .* from 0 to 0.9, and there from 0% to 100%. Check its units", line)));
    }
}
