using System.Globalization;
using System.Text.RegularExpressions;
using CsvHelper;
using CsvHelper.Configuration;

namespace Samples.TrainOnYourData.Reading;

/// <summary>The trimmed cells of one row of the file, and the line on which it starts.</summary>
internal sealed record Row(int Line, string[] Cells)
{
    public int Filled => Cells.Count(cell => cell.Length > 0);

    public bool IsComment => Cells[0] is ['#' or '%', ..] or ['/', '/', ..] or ['`', '`', '`', ..];
}

/// <summary>Finds the separator, and splits text into its non-empty rows.</summary>
internal static partial class Records
{
    private const int SampleSize = 200;

    // In order of preference: a comma comes last, since it is also a decimal mark.
    private static readonly string[] Separators = ["\t", ";", "|", ","];

    public static (List<Row> Rows, string Separator) Split(string text, Action<string> notice)
    {
        text = SeparatorHint().Replace(text, "");
        (string separator, double agreement) = Separators.Select(candidate => (candidate, Agreement(text, candidate))).MaxBy(pair => pair.Item2);
        if (agreement < 0.5 && Spaces().Replace(text, "\t") is string tabbed && Agreement(tabbed, "\t") > 0.9)
            (text, separator) = (tabbed, "\t");
        else if (agreement == 0)
            throw new InvalidDataException("it has no columns separated by commas, semicolons, tabs, bars or spaces.");

        try
        {
            return ([.. Parse(text, separator, CsvMode.RFC4180, strict: true)], separator);
        }
        catch (InvalidDataException) when (separator == "\t")
        {
            notice("Quotation marks do not pair up, so they were read as ordinary characters.");
            return ([.. Parse(text, separator, CsvMode.NoEscape, strict: false)], separator);
        }
    }

    /// <summary>The share of the first rows that this separator cuts into the same number of cells, two or more.</summary>
    private static double Agreement(string text, string separator)
    {
        double Under(CsvMode mode)
        {
            int[] lengths = [.. Parse(text, separator, mode, strict: false).Where(row => !row.IsComment).Take(SampleSize).Select(row => row.Cells.Length)];
            return lengths.Where(length => length > 1).CountBy(length => length).Select(group => (double)group.Value / lengths.Length).DefaultIfEmpty().Max();
        }

        return Math.Max(Under(CsvMode.RFC4180), separator == "\t" ? Under(CsvMode.NoEscape) : 0);
    }

    private static IEnumerable<Row> Parse(string text, string separator, CsvMode mode, bool strict)
    {
        int line = 1;
        var configuration = new CsvConfiguration(CultureInfo.InvariantCulture)
        {
            Delimiter = separator,
            Mode = mode,
            TrimOptions = TrimOptions.Trim,
            IgnoreBlankLines = false,
            ExceptionMessagesContainRawData = false,
            CacheFields = true,

            // A mark inside an unquoted cell, as in 5" disk, can mean only itself.
            BadDataFound = bad =>
            {
                if (strict && bad.Field.TrimStart().StartsWith('"'))
                    throw new InvalidDataException($"line {line} has a quoted cell that is not closed, or goes on after its closing quotation mark.");
            },
        };

        using var parser = new CsvParser(new StringReader(text), configuration);
        for (; parser.Read(); line = parser.RawRow + 1)
        {
            string[] cells = parser.Record!;
            for (int i = 0; i < cells.Length; i++)
                cells[i] = cells[i].Trim();
            if (Array.Exists(cells, cell => cell.Length > 0))
                yield return new Row(line, cells);
        }
    }

    [GeneratedRegex("""\A"?sep=."?(?=\n)""", RegexOptions.IgnoreCase)]
    private static partial Regex SeparatorHint();

    [GeneratedRegex(@"(?<=\S)[ \t]+(?=\S)")]
    private static partial Regex Spaces();
}
