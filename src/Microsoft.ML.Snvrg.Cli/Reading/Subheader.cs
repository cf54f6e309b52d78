using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A further row of a header: units, or the answers under a survey's questions, or the parts under a group's name.</summary>
internal static class Subheader
{
    // A column is a closed list of categories if it has this many rows for each of them. Chosen by hand.
    private const int RowsPerCategory = 4;

    /// <summary>Whether a row under the header belongs to it.</summary>
    /// <param name="row">The row.</param>
    /// <param name="sample">The first rows that have the table's width.</param>
    /// <param name="numeric">The columns that are mostly numbers.</param>
    /// <param name="options">What a model knows of the header.</param>
    public static bool Is(Row row, Row[] sample, int[] numeric, ReadOptions options)
    {
        if (row.Cells.Any(cell => Cells.IsAmount(cell) || Cells.IsDate(cell)))
            return false;
        if (row.Cells.Any(options.ExpectedSubheader.Contains))
            return true;

        // A word above numbers shows it, and so do two words that closed lists lack. New rows to predict may well have those.
        Row[] below = [.. sample.Where(other => other.Line > row.Line)];
        int strangers = 0;
        foreach ((int column, string cell) in row.Cells.Index().Where(cell => Cells.IsWord(cell.Item)))
        {
            string[] cells = [.. below.Select(other => other.Cells.ElementAtOrDefault(column) ?? "").Where(other => other.Length > 0)];
            HashSet<string> values = new(cells, StringComparer.OrdinalIgnoreCase);

            // A category that comes again makes it data, unless it is a box to tick, whose cells repeat its name or are empty.
            if (values.Contains(cell) && (values.Count > 1 || cells.Length == below.Length))
                return false;
            bool isClosed = options.Expected.Count == 0 && values.Count > 0 && RowsPerCategory * values.Count <= cells.Length;
            strangers += values.Contains(cell) ? 0 : numeric.Contains(column) ? 2 : isClosed ? 1 : 0;
        }

        return strangers >= 2;
    }

    /// <summary>Whether the cells name every column, and no two alike. The first may be empty, as it is above row names.</summary>
    public static bool IsComplete(string[] cells) => !cells.Skip(1).Contains("") && cells.Distinct().Count() == cells.Length;

    /// <summary>
    /// One name for each column. A name in the upper row stands for the empty cells after it too, and where it is over several
    /// columns, the lower row's is added.
    /// </summary>
    public static string[] Join(string[] upper, string[] lower)
    {
        string[] spread = [.. upper];
        for (int i = 1; i < spread.Length; i++)
            spread[i] = spread[i].Length == 0 && lower[i].Length > 0 ? spread[i - 1] : spread[i];
        Dictionary<string, int> groups = spread.CountBy(name => name).ToDictionary(), parts = lower.CountBy(name => name).ToDictionary();

        // Nothing shows where the last group ends, so a row that names every column keeps those names that it can.
        return [.. spread.Select((group, i) => group.Length > 0 && groups[group] == 1 ? group
            : upper[i].Length == 0 && !parts.ContainsKey("") && parts[lower[i]] == 1 ? lower[i]
            : CellCleaner.Tidy($"{group} {lower[i]}"))];
    }
}
