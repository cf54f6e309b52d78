using System.Buffers;
using Microsoft.ML.Snvrg.Cli.Reading;
using nietras.SeparatedValues;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Writes UTF-8 CSV in which no cell is a formula to a spreadsheet.</summary>
internal static class CsvWriter
{
    private static readonly SearchValues<char> Signs = SearchValues.Create("=+-@＝＋－＠");

    /// <summary>Returns the number of rows below the header.</summary>
    public static long Write(Stream stream, IEnumerable<string> header, IEnumerable<IEnumerable<string>> rows)
    {
        using SepWriter writer = Sep.New(',').Writer(options => options with { Escape = true, WriteHeader = false })
            .To(stream, leaveOpen: true);
        long count = -1;
        foreach (IEnumerable<string> cells in rows.Prepend(header))
        {
            using SepWriter.Row row = writer.NewRow();
            foreach ((int index, string cell) in cells.Index())
                row[index].Set(Defuse(cell));
            count++;
        }

        return count;
    }

    /// <summary>
    /// Puts an apostrophe before a sign that would start a formula. That is at the start of the cell, and also after a semicolon
    /// or a tab, where a spreadsheet that expects those separators starts another.
    /// </summary>
    private static string Defuse(string cell) => cell.AsSpan().ContainsAny(Signs)
        ? string.Join(';', cell.Split(';').Select(part =>
            string.Join('\t', part.Split('\t').Select(piece => IsFormula(piece.Trim().TrimStart('"')) ? "'" + piece : piece))))
        : cell;

    private static bool IsFormula(string text) => text.Length > 1 && Signs.Contains(text[0]) && !Cells.IsNumber(text);
}
