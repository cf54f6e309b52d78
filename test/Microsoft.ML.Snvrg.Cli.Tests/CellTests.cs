using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>What the text of one cell stands for.</summary>
public sealed class CellTests
{
    [Theory]
    [InlineData("$4.3M", 4.3e6)]
    [InlineData("($800K)", -8e5)]
    [InlineData("2.5 bn €", 2.5e9)]
    [InlineData("£1.5m", 1.5e6)]
    [InlineData("3 million", 3e6)]
    [InlineData("<0.5", 0.5)]
    [InlineData("≥ 10%", 10.0)]
    [InlineData("10k+", 1e4)]
    [InlineData(">1,200 kg", 1200.0)]
    [InlineData("1.5m", null)]
    [InlineData("12 lb", null)]
    [InlineData("12A", null)]
    [InlineData("<", null)]
    [InlineData("+", null)]
    public void A_number_may_have_a_bound_a_multiplier_or_its_columns_unit(string cell, double? value) =>
        Assert.Equal(value, NumberText.Qualified(cell, DecimalMark.Point, unit: "kg"));

    [Theory]
    [InlineData("2:58:04", 10_684.0)]
    [InlineData("125:00:00,5", 450_000.5)]
    [InlineData("03:15", 11_700.0)]
    [InlineData("3:15.2", 195.2)]
    [InlineData("-0:05:00", -300.0)]
    [InlineData("12:30 AM", 1800.0)]
    [InlineData("12:30 p.m.", 45_000.0)]
    [InlineData("5pm", 61_200.0)]
    [InlineData("17:32:00+01:00", 63_120.0)]
    [InlineData("1 days 02:00:00", 93_600.0)]
    [InlineData("-1 days +23:55:00", -300.0)]
    [InlineData("1 day, 2:00:00", 93_600.0)]
    [InlineData("1.02:00:00", 93_600.0)]
    [InlineData("PT1H30M", 5400.0)]
    [InlineData("P1DT2S", 86_402.0)]
    [InlineData("1 hr 5 min", 3900.0)]
    [InlineData("P3M", null)]
    [InlineData("2:61", null)]
    [InlineData("14:00 PM", null)]
    [InlineData("12", null)]
    [InlineData("", null)]
    public void A_time_is_its_seconds(string cell, double? seconds) =>
        Assert.Equal(seconds, TimeText.Time(cell, ClockStart.Hours)?.TotalSeconds);

    [Theory]
    [InlineData("2012-03", "2012-03-01")]
    [InlineData("3/2012", "2012-03-01")]
    [InlineData("2012M03", "2012-03-01")]
    [InlineData("Sept 2012", "2012-09-01")]
    [InlineData("Mar-12", "2012-03-01")]
    [InlineData("2012Q3", "2012-07-01")]
    [InlineData("Q4 2012", "2012-10-01")]
    [InlineData("2012-W02", "2012-01-09")]
    [InlineData("2012-13", null)]
    [InlineData("4711-03", null)]
    [InlineData("Fall 2012", null)]
    public void A_period_is_its_first_day(string cell, string? day) =>
        Assert.Equal(day, TimeText.Period(cell)?.ToString("yyyy-MM-dd", null));

    [Theory]
    [InlineData("[0.5, -4e-1]", new[] { 0.5f, -0.4f })]
    [InlineData("[ 1.  nan\n -2.]", new[] { 1, float.NaN, -2 })]
    [InlineData("{1,2}", new[] { 1f, 2 })]
    [InlineData("59.9, 10.7", new[] { 59.9f, 10.7f })]
    [InlineData("555 123 4567", null)]
    [InlineData("[1, two]", null)]
    public void A_list_is_its_numbers(string cell, float[]? values) => Assert.Equal(values, NumberText.Vector(cell));

    [Theory]
    [InlineData("ｗｅｂ", "web")]
    [InlineData("OLD  TOWN", "Old Town")]
    [InlineData("aa", "aa")]
    [InlineData("Aa", "Aa")]
    [InlineData("305.0", "305")]
    [InlineData("2134", "02134")]
    [InlineData("1", "true")]
    [InlineData("NA", "NA")]
    [InlineData("null", "")]
    [InlineData("other", "other")]
    public void A_category_takes_the_spelling_that_training_saw(string cell, string category)
    {
        var rule = new ColumnRule("c", "c", ColumnKind.Category, Categories: ["web", "Old Town", "Aa", "aa", "305", "02134", "true", "NA"]);
        Assert.Equal(category, new CellCleaner(rule).Text(cell));
    }
}
