namespace Microsoft.ML.Snvrg.Shell;

/// <summary>
/// Prints rows in aligned columns, and an empty line. It never wraps or cuts a cell, so the text is the same in a terminal and in a log.
/// </summary>
public static class ResultTable
{
    public static void Print(string[] header, IEnumerable<string[]> rows)
    {
        header = Array.ConvertAll(header, Terminal.Printable);
        string[][] body = [.. rows.Select(row => Array.ConvertAll(row, Terminal.Printable))];
        int[] widths = [.. header.Select((name, column) => body.Select(row => row[column].Length).Append(name.Length).Max())];
        string[] rule = Array.ConvertAll(widths, width => new string('-', width));

        foreach (string[] row in body.Prepend(rule).Prepend(header))
            Console.WriteLine(string.Join("   ", row.Select((cell, column) => cell.PadRight(widths[column]))).TrimEnd());
        Console.WriteLine();
    }
}
