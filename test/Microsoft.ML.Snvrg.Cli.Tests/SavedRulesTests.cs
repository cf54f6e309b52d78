using Apache.Arrow.Types;
using ClosedXML.Excel;
using static Microsoft.ML.Snvrg.Cli.Tests.Parquets;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>A model of each version of the cleaning rules predicts what it did when it was saved.</summary>
public sealed class SavedRulesTests : Workbench
{
    private static readonly DateTime[] Days = [new(2024, 2, 5, 12, 0, 0), new(2024, 3, 1, 3, 0, 0)];

    [Fact]
    public void Version_1_reads_a_workbooks_percentages_and_times_as_they_are_stored()
    {
        using var workbook = new XLWorkbook();
        IXLWorksheet sheet = workbook.AddWorksheet();
        sheet.Cell("A1").InsertData(new object[][]
        {
            ["share", "day", "at", "region"], [0.84, Days[0], 19.5 / 24, "NA"], ["", Days[1], 8.25 / 24, "ｗｅｂ"],
        });
        sheet.Column(1).Style.NumberFormat.Format = "0%";
        sheet.Column(3).Style.NumberFormat.Format = "h:mm";
        workbook.SaveAs("new.xlsx");

        AssertPredicts("workbook-v1.zip", "new.xlsx", 155.42288, 88.397736);
        Assert.Contains("84% in a workbook as 0.84", Run("predict workbook-v1.zip new.xlsx").Error);
    }

    [Fact]
    public void Version_1_reads_a_moment_in_UTC()
    {
        Parquets.Write(
            "new.parquet",
            ("share", Of(0.84, null)),
            ("day", Of(new TimestampType(TimeUnit.Microsecond, "+09:00"), Days.Select(day => Microseconds(day)))),
            ("at", Of("1899-12-31 19:30", "1899-12-31 08:15")),
            ("region", Of("NA", "ｗｅｂ")));
        AssertPredicts("workbook-v1.zip", "new.parquet", 155.42288, 88.397736);
    }

    [Fact]
    public void Version_1_reads_a_percentage_in_text_as_it_is_written()
    {
        File.WriteAllText(
            "new.csv", "share,day,at,region\n84%,2024-02-05 12:00,1899-12-31 19:30,NA\n,2024-03-01 03:00,1899-12-31 08:15,ｗｅｂ");
        AssertPredicts("workbook-v1.zip", "new.csv", 8454.252, 88.397736);
    }

    [Fact]
    public void Version_2_reads_each_kind_of_column()
    {
        File.WriteAllText("new.csv", """
            Share,Month,At,Took,Level,List,Region,Weight
            Response,Response,,,,,Response,
            84%,2021-03,19:30,45:10,<0.5,"[0.5, 0.1]",NA,70 kg
            ,2022-08,8:15 AM,1:02:33,2.5,"[0.9, 0.4]",,55
            """);
        AssertPredicts("every-kind-v2.zip", "new.csv", 7020.7607, 8596.023);
    }

    [Fact]
    public void Version_3_has_a_threshold_and_a_typical_row()
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "Fixtures", "returns-v3.zip"), "returns.zip");
        File.WriteAllText("new.csv", "Amount,Channel,Note\n300,shop,Too big\n40,web,\n");
        Run("predict returns.zip new.csv --reasons 1");
        string[][] rows = ReadCsv("predictions.csv");

        Assert.Equal("returned", rows[1][3]);
        Assert.Equal(0.3063788, Number(rows[1][5]), 1e-5);
        Assert.Equal("Amount is 40 (typical: 275): lowers the odds of returned 50.2 times", rows[2][6]);
    }

    private static void AssertPredicts(string model, string file, params double[] expected)
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "Fixtures", model), model);
        Assert.Equal(expected, Predict(file, model).Select(Number), (first, second) => Math.Abs((first / second) - 1) < 1e-5);
    }
}
