using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Finds the row that names a table's columns.</summary>
internal static class Header
{
    /// <param name="sample">The first rows that have the table's width.</param>
    /// <param name="numeric">The columns that are mostly numbers.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="options">Names that the header is known to have.</param>
    public static Row? Find(Row[] sample, int[] numeric, int width, ReadOptions options)
    {
        HashSet<string> expected = [.. options.Expected.Select(Cells.NameKey)];
        if (expected.Count > 0 && sample.FirstOrDefault(row => 2 * row.Cells.Count(cell => expected.Contains(Cells.NameKey(cell))) > expected.Count) is Row known)
            return known;
        if (options.ExpectNoHeader)
            return null;

        Row[] full = [.. sample.Where(row => row.Filled > width / 2 || (width == 2 && row.Cells[0].Length == 0))];
        int[] textual = [.. Enumerable.Range(0, width).Except(numeric)];
        bool NamesLabel(Row row) => options.Label is string label && row.Cells.Any(cell => Cells.IsWord(cell) && Cells.SameName(cell, label));
        bool Recurs(Row row) => textual.Any(i => full.Any(other => other.Cells[i] == row.Cells[i] && !other.Cells.SequenceEqual(row.Cells)));

        // Above the data, words stand where numbers belong; but beside numbers and a common category, a word is a typing mistake.
        // Units and group names repeat themselves, and column names do not.
        Row? best = full.TakeWhile(row => numeric.Any(i => Cells.IsWord(row.Cells[i])))
            .Where(row => !(row.Cells.Any(Cells.IsNumber) && Recurs(row)))
            .MaxBy(row => (NamesLabel(row), row.Cells.Where(Cells.IsWord).Distinct().Count()));
        if (best is not null || full is not [Row top, ..])
            return best;

        // Failing that, a name occurs once in its column, while a category comes back; and numbers that are names count from 0, or are years.
        if (full.Take(3).FirstOrDefault(row => NamesLabel(row) && !Recurs(row)) is Row named)
            return named;
        double[] numbers = [.. top.Cells.Select(cell => NumberText.Plain(cell, DecimalMark.Point)).OfType<double>()];
        bool counts = numbers is [0 or (>= 1900 and <= 2100), _, _, ..] && numbers.Index().All(number => number.Item == numbers[0] + number.Index);
        return !Recurs(top) && (numeric.Length == 0 || counts) ? top : null;
    }

    /// <summary>A name for each column, no two alike.</summary>
    public static string[] Names(string[]? cells, int width)
    {
        HashSet<string> taken = [];
        string Unique(int i)
        {
            string name = cells?[i].Replace('\n', ' ') is { Length: > 0 } given ? given : ByPosition(i);
            if (i == 0 && name.StartsWith("# ", StringComparison.Ordinal))
                name = name[2..];
            while (!taken.Add(name))
                name += $"_{i + 1}";
            return name;
        }

        return [.. Enumerable.Range(0, width).Select(Unique)];
    }

    /// <summary>The name of a column that has none.</summary>
    public static string ByPosition(int index) => $"Column{index + 1}";
}
