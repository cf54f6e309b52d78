using CsCheck;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>A table means the same as CSV, as a workbook and as Parquet.</summary>
public sealed class EveryFormatTests : Workbench
{
    private const int Rows = 24;

    private static readonly DateTime Start = new(1990, 1, 1);
    private static readonly string[] Words = ["Zürich", "東京", "a, \"b\"", "two\nlines", "x;y", "<&>", "_x0041_"];

    [Fact]
    public void One_table_trains_one_model_which_predicts_alike_on_every_format()
    {
        int[] rows = [.. Enumerable.Range(0, 90)];
        TypedColumn Column(CellType type, Func<double, object> value) =>
            new($"{type}", type, [.. rows.Select(i => Noise(i, 20 + (int)type) < 0.1 ? null : value(Noise(i, (int)type)))]);
        double Label(int i) => Enum.GetValues<CellType>().Sum(type => Noise(i, (int)type));
        TypedTable.Save(
        [
            Column(CellType.Percentage, share => Math.Round(100 * share, 1)),
            Column(CellType.Day, share => Start.AddDays((int)(800 * share))),
            Column(CellType.Moment, share => Start.AddMinutes((int)(50_000 * share))),
            Column(CellType.TimeOfDay, share => TimeSpan.FromSeconds((int)(86_399 * share))),
            Column(CellType.Duration, share => TimeSpan.FromSeconds((int)(200_000 * share))),
            Column(CellType.Flag, share => share > 0.5),
            Column(CellType.Text, share => Words[(int)(3 * share)]),
            new("y", CellType.Fraction, [.. rows.Select(i => (object)Math.Round(Label(i), 4))]),
        ]);
        foreach (string file in TypedTable.Files)
            Run($"train {file} --label y --out model-{file} --no-stock");
        string[] expected = Predict("t.csv", "model-t.csv");

        Assert.Equal(rows.Length, expected.Distinct().Count());
        Assert.Contains("84% is 84", File.ReadAllText("model-t.xlsx/Model.cs"));
        Assert.All(
            TypedTable.Files, model => Assert.All(TypedTable.Files, file => Assert.Equal(expected, Predict(file, $"model-{model}"))));
    }

    [Fact]
    public void Random_tables_read_back_from_every_format()
    {
        Gen<TypedColumn[]> tables = Gen.Enum<CellType>().SelectMany(RandomColumn).Array[1, 6];
        var random = new PCG(stream: 1, seed: 1);
        for (int trial = 0; trial < 25; trial++)
        {
            TypedColumn[] inputs = [.. tables.Generate(random, null, out _).Select((column, i) => column with { Name = $"c{i}" })];
            TypedColumn label = new("y", CellType.Fraction, [.. Enumerable.Range(0, Rows).Select(i => (object)(i + 0.5))]);
            TypedTable.Save([.. inputs, label], otherDialect: trial % 2 == 1);
            Assert.All(TypedTable.Files, file =>
            {
                Problem problem = Read(file, Options with { Label = "y" });
                IEnumerable<ArrayColumn> read = problem.Rules.Columns.SelectMany(ModelColumn.Of).Zip(problem.Inputs)
                    .Where(pair => pair.First.IsMain).Select(pair => pair.Second);
                Assert.Equal(inputs.Select(column => column.Values.Select(Expected)), read.Select(Values));
                Assert.Equal(label.Values.Select(Expected), problem.Target.Values.Cast<object>());
            });
        }
    }

    // Each value comes twice, so that no column is taken for an identifier.
    private static Gen<TypedColumn> RandomColumn(CellType type) => Gen.Frequency((1, Gen.Const((object)null)), (6, RandomValue(type)))
        .Array[Rows / 2].Where(values => values.OfType<object>().Distinct().Count() > 1)
        .Select(values => new TypedColumn("", type, [.. values, .. values]));

    private static Gen<object> RandomValue(CellType type) => type switch
    {
        CellType.Whole => Gen.Long[-10_000_000_000, 10_000_000_000].Select(value => (object)value),
        CellType.Fraction => Gen.Select(Gen.Int[-99_999, 99_999], Gen.Int[-12, 12], (digits, power) => (object)Number($"{digits}e{power}")),
        CellType.Percentage => Gen.Int[-10_000, 30_000].Select(value => (object)(value / 100.0)),
        CellType.Flag => Gen.Bool.Select(value => (object)value),
        CellType.Text => Gen.Int[0, Words.Length - 1].Select(index => (object)Words[index]),
        CellType.Day => Gen.Int[-20_000, 30_000].Select(days => (object)Start.AddDays(days)),
        CellType.Moment => Gen.Int[-1_000_000_000, 2_000_000_000].Select(seconds => (object)Start.AddSeconds(seconds)),
        CellType.TimeOfDay => Gen.Int[0, 86_399].Select(seconds => (object)TimeSpan.FromSeconds(seconds)),
        _ => Gen.Int[0, 5_000_000].Select(seconds => (object)TimeSpan.FromSeconds(seconds)),
    };

    private static object Expected(object value) => value switch
    {
        long whole => (float)whole,
        double number => (float)number,
        DateTime moment => (float)(moment - CleaningRules.TrendStart).TotalDays,
        TimeSpan time => (float)time.TotalSeconds,
        _ => value?.ToString().ToUpperInvariant(),
    };

    private static IEnumerable<object> Values(ArrayColumn column) => column is ArrayColumn<ReadOnlyMemory<char>> texts
        ? texts.Values.Select(text => text.IsEmpty ? null : text.ToString().ToUpperInvariant())
        : column.Numbers.Select(number => float.IsNaN(number) ? null : (object)number);
}
