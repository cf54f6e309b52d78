using System.IO.Compression;
using ClosedXML.Excel;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class WorkbookTests : Workbench
{
    private const string Transitional = "http://schemas.openxmlformats.org/";
    private const string Strict = "http://purl.oclc.org/ooxml/";

    [Theory]
    [InlineData(0.84, "0%", "84%")]
    [InlineData(0.0735, "0%", "7.35%")]
    [InlineData(-0.29, "0.0%;[Red]-0.0%", "-29%")]
    [InlineData(84, "0\"%\"", "84")]
    [InlineData(1234.5, "#,##0.00 \"days\"_);[Red](#,##0.00 [$CHF-807])", "1234.5")]
    [InlineData(1234.5, "0.0E+00", "1234.5")]
    [InlineData(45352, "[$-409]mmm\\-yy;@", "2024-03-01")]
    [InlineData(45352.75, "d/m/yyyy h:mm", "2024-03-01 18:00:00")]
    [InlineData(45352.75, "h:mm", "2024-03-01 18:00:00")]
    [InlineData(31, "yyyy-mm-dd", "1900-01-31")]
    [InlineData(1e9, "yyyy-mm-dd", "1000000000")]
    [InlineData(0.7916666666666666, "h:mm AM/PM", "19:00:00")]
    [InlineData(0.01, "mm:ss.0", "00:14:24")]
    [InlineData(1.05, "[h]:mm:ss", "25:12:00")]
    public void A_number_means_what_its_format_shows(double value, string format, string cell)
    {
        using var workbook = new XLWorkbook();
        IXLWorksheet sheet = workbook.AddWorksheet();
        sheet.Cell(1, 1).Value = "a";
        sheet.Cell(2, 1).SetValue(value).Style.NumberFormat.Format = format;
        workbook.SaveAs("t.xlsx");

        Assert.Equal([["a"], [cell]], ReadCells("t.xlsx", Options with { HeaderLine = 1 }));
    }

    [Theory]
    [InlineData("date1904=\"true\"", "2028-03-02")]
    [InlineData("date1904=\"1\"", "2028-03-02")]
    [InlineData("date1904=\"false\"", "2024-03-01")]
    public void Days_count_from_the_workbooks_own_start(string properties, string day)
    {
        WriteByHand(Transitional, properties, """<sheetData><row><c s="1"><v>45352</v></c></row></sheetData>""");
        Assert.Equal([day], ReadCells("t.xlsx", Options with { HeaderLine = 0 })[1]);
    }

    [Theory]
    [InlineData(Transitional)]
    [InlineData(Strict)]
    public void All_that_the_standard_lets_a_sheet_leave_out_or_add_is_read(string schemas)
    {
        WriteByHand(schemas, "", """
            <cols><col min="1" max="1" style="0"/></cols>
            <sheetData><row>
              <c t="inlineStr"><is><r><t>東</t></r><r><t xml:space="preserve">京 a_x000A_b</t></r><rPh><t>トウキョウ</t></rPh></is></c>
              <c s="1" t="d"><v>2024-03-01T18:00:00</v></c><c t="d"><v>06:30:00</v></c>
              <c t="e"><f>1/0</f><v>#DIV/0!</v></c><c/><c><f>A9</f></c><c t="b"><v>1</v></c><c><f>2+2</f><v>4</v></c>
            </row></sheetData>
            """);

        Assert.Equal(
            ["東京 a\nb", "2024-03-01 18:00:00", "06:30:00", "", "", "", "true", "4"],
            ReadCells("t.xlsx", Options with { HeaderLine = 0 })[1]);
        AssertNotice("1 formula that the workbook has no result for");
    }

    [Theory]
    [InlineData("formats-1900.xls", "2023-03-15")]
    [InlineData("formats-1904.xls", "2027-03-16")]
    public void The_formats_of_an_old_workbook_count_too(string file, string day) => Assert.Equal(
        ["1", "84%", "12:00:00", "25:12:00", "00:14:24", day, "36:00:00", "00:00:00", "-02:24:00", "true"],
        ReadCells(Path.Combine(AppContext.BaseDirectory, "Fixtures", file))[1]);

    [Fact]
    public void Cells_merged_down_a_column_give_each_row_their_value_and_a_merged_title_stays_a_title()
    {
        using var workbook = new XLWorkbook();
        IXLWorksheet sheet = workbook.AddWorksheet();
        sheet.Cell("A1").Value = "Sales by region";
        sheet.Cell("A3").InsertData(new object[][] { ["region", "x", "y"], ["North", 1, 2], ["", 3, 4], ["", 5, 6], ["South", 7, 8] });
        sheet.Range("A1:C2").Merge();
        sheet.Range("A4:A5").Merge();
        workbook.SaveAs("t.xlsx");

        Assert.Equal(["region", "North", "North", "", "South"], ReadCells("t.xlsx").Select(row => row[0]));
        Assert.Equal("", ReadCells("t.xlsx", Options with { UnderFirstRules = true })[2][0]);
    }

    [Fact]
    public void Only_values_make_a_sheet_long_or_wide()
    {
        using var workbook = new XLWorkbook();
        workbook.AddWorksheet("Form").Range("A1:B50").Style.Fill.BackgroundColor = XLColor.Yellow;
        IXLWorksheet sheet = workbook.AddWorksheet("Data");
        sheet.Cell("A1").InsertData(new object[][] { ["x", "y"], [1, 2], [3, 4] });
        sheet.Cell("XFD1").Value = "stray";
        workbook.SaveAs("t.xlsx");
        string[][] cells = ReadCells("t.xlsx", Options with { HeaderLine = 1 });

        Assert.Equal([["x", "y"], ["1", "2"], ["3", "4"]], cells.Select(row => row[..2]));
        Assert.Equal(101, cells[0].Length);
        Assert.Empty(Notices);
    }

    [Theory]
    [InlineData("xl/workbook.bin", "(.xlsb), which is not read. Open it in a spreadsheet, and save it as .xlsx")]
    [InlineData("content.xml", "(.ods), which is not read")]
    [InlineData("sales.csv", "an archive of another kind. Unpack it")]
    public void Another_archive_gets_a_line_that_says_how_to_save_it(string entry, string advice)
    {
        using (ZipArchive zip = ZipFile.Open("t.zip", ZipArchiveMode.Create))
            zip.CreateEntry(entry);
        Assert.Contains(advice, Refusal("train t.zip"));
    }

    /// <summary>Writes t.xlsx with one sheet, in which style 1 is a date.</summary>
    private static void WriteByHand(string schemas, string properties, string sheet)
    {
        const string Package = Transitional + "package/2006";
        const string Type = "application/vnd.openxmlformats-officedocument.spreadsheetml";
        string year = schemas == Strict ? "" : "2006/";
        (string main, string related) = ($"{schemas}spreadsheetml/{year}main", $"{schemas}officeDocument/{year}relationships");
        string Relationships(params (string Kind, string Target)[] links) => $"""<Relationships xmlns="{Package}/relationships">""" +
            string.Concat(
                links.Select(link => $"""<Relationship Id="{link.Kind}" Type="{related}/{link.Kind}" Target="{link.Target}"/>""")) +
            "</Relationships>";
        Dictionary<string, string> entries = new()
        {
            ["[Content_Types].xml"] = $"""
                <Types xmlns="{Package}/content-types">
                <Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
                <Override PartName="/xl/workbook.xml" ContentType="{Type}.sheet.main+xml"/>
                <Override PartName="/xl/sheet.xml" ContentType="{Type}.worksheet+xml"/>
                <Override PartName="/xl/styles.xml" ContentType="{Type}.styles+xml"/></Types>
                """,
            ["_rels/.rels"] = Relationships(("officeDocument", "xl/workbook.xml")),
            ["xl/_rels/workbook.xml.rels"] = Relationships(("worksheet", "sheet.xml"), ("styles", "styles.xml")),
            ["xl/workbook.xml"] = $"""
                <workbook xmlns="{main}" xmlns:r="{related}"><workbookPr {properties}/>
                <sheets><sheet name="Data" sheetId="1" r:id="worksheet"/></sheets></workbook>
                """,
            ["xl/styles.xml"] = $"""<styleSheet xmlns="{main}"><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>""",
            ["xl/sheet.xml"] = $"""<worksheet xmlns="{main}">{sheet}</worksheet>""",
        };

        using ZipArchive zip = ZipFile.Open("t.xlsx", ZipArchiveMode.Create);
        foreach ((string name, string content) in entries)
        {
            using var writer = new StreamWriter(zip.CreateEntry(name).Open());
            writer.Write(content);
        }
    }
}
