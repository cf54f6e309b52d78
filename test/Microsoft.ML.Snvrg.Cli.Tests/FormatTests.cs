using ClosedXML.Excel;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>One table gives one problem in every format, and input past a limit is refused.</summary>
public sealed class FormatTests : Workbench
{
    private static readonly Sale[] Sales = [.. Enumerable.Range(0, 40).Select(i => new Sale
    {
        Day = new DateTime(2024, 1, 1).AddDays(3 * i),
        City = i % 3 == 0 ? "Zürich" : i % 10 == 1 ? null : "Oslo",
        Weight = i == 5 ? null : 1.125 + (i % 7),
        Price = 10.5m + (i % 4),
        Items = i % 6,
        Returned = i % 4 == 0,
    })];

    [Fact]
    public void A_workbook_reads_as_its_CSV()
    {
        using var workbook = new XLWorkbook();
        workbook.AddWorksheet("Notes").Cell(1, 1).Value = "See the next sheet";
        IXLWorksheet sheet = workbook.AddWorksheet("Sales");
        sheet.Cell(1, 1).Value = "Sales of 2024";
        sheet.Cell(3, 1).InsertTable(Sales);
        workbook.SaveAs("t.xlsx");

        AssertSameAsCsv("t.xlsx", firstLine: "4");
        Assert.Contains("no sheet 'Costs'. Its sheets are 'Notes', 'Sales'", Refusal("train t.xlsx --sheet Costs"));
    }

    [Fact]
    public void A_gzip_file_that_was_cut_short_is_refused()
    {
        Write("t.csv", "size,colour", 5000, i => $"{Noise(i)},red");
        File.WriteAllBytes("t.csv.gz", TemporaryFolder.Gzip(File.ReadAllBytes("t.csv"))[..^500]);
        File.Copy(Path.Combine(AppContext.BaseDirectory, "Fixtures", "price-v1.zip"), "model.zip");

        // In a process of its own, since the check rests on a setting that is made at the start.
        Assert.Contains("cut short", Sample.Run("snvrg", "predict model.zip t.csv.gz", Environment.CurrentDirectory).Error);
    }

    [Fact]
    public void Lines_are_counted_through_blank_lines_and_cells_that_span_several()
    {
        Write("t.csv", "note,x,y\r\n\r\n\"two\r\nlines\",1,0\r", 20, i => $"n{i % 2},{(i == 10 ? "oops" : i)},{i % 2}");
        Assert.Contains("line 15 has 'oops'", Refusal("train t.csv"));
    }

    [Fact]
    public void Input_past_a_limit_is_refused_with_the_limit()
    {
        static string Cells(int count) => string.Join(',', Enumerable.Repeat("1", count));
        Write("wide.csv", Cells(10_001), 3, _ => Cells(10_001));
        File.WriteAllText("long-line.csv", "x,y\n1," + new string('a', 4_000_001));
        Write("open-quote.csv", "x,y\n1,\"a", 5000, _ => new string('a', 1000));
        File.WriteAllText("many-cells.csv", string.Concat(Enumerable.Repeat(Cells(1000) + "\n", 250)) + new string('\n', 100_000));
        Write("many-classes.csv", "x,y", 4000, i => $"{Noise(i)},c{i % 1001}");

        Assert.Contains("the limit is 10,000", Refusal("train wide.csv"));
        Assert.Contains("line 2 is longer than the limit of 4,000,000", Refusal("train long-line.csv"));
        Assert.Contains("line 2 has a quoted cell that is not closed", Refusal("train open-quote.csv"));
        Assert.Contains("the limit for training is 100,000,000", Refusal("train many-cells.csv"));
        Assert.Contains("the limit is 1,000", Refusal("train many-classes.csv"));
    }

    private static void AssertSameAsCsv(string path, string firstLine)
    {
        Write("t.csv", "Day,City,Weight,Price,Items,Returned", Sales.Length, i => Sales[i].ToString());
        var options = new ReadOptions { Label = "Returned", Notice = _ => { } };
        Problem expected = Problem.Read("t.csv", options);
        Problem actual = Problem.Read(path, options);

        static string Values(ArrayColumn column) =>
            column is ArrayColumn<ReadOnlyMemory<char>> texts ? string.Join(' ', texts.Values) : string.Join(' ', column.Numbers);
        static string[] Show(Problem problem) => [.. problem.Inputs.Select(column => $"{column.Name}: {Values(column)}")];
        Assert.Equal(6, expected.Inputs.Length);
        Assert.Equal(Show(expected), Show(actual));
        Assert.Equal(expected.Target.Values, actual.Target.Values);
        Assert.Equal(firstLine, actual.Place(0));
    }

    private sealed class Sale
    {
        public DateTime Day { get; set; }

        public string City { get; set; }

        public double? Weight { get; set; }

        public decimal Price { get; set; }

        public int Items { get; set; }

        public bool Returned { get; set; }

        public override string ToString() => $"{Day:yyyy-MM-dd},{City},{Weight},{Price},{Items},{(Returned ? "true" : "false")}";
    }
}
