using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>The rows that name a table's columns.</summary>
/// <param name="Titles">The name of each column, as it is written.</param>
/// <param name="Rows">The one row that holds them, or the two.</param>
/// <param name="Skipped">The rows of units or the like beneath.</param>
internal sealed record Header(string[] Titles, Row[] Rows, Row[] Skipped)
{
    // An export from Qualtrics has three rows.
    private const int MaxSubheaders = 2;

    public IEnumerable<Row> AllRows => Rows.Concat(Skipped);

    /// <param name="given">The row that the user points to.</param>
    /// <param name="sample">The first rows that have the table's width.</param>
    /// <param name="numeric">The columns that are mostly numbers.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="options">Names that the header is known to have.</param>
    public static Header? Find(Row? given, Row[] sample, int[] numeric, int width, ReadOptions options)
    {
        Header One(Row row) => new(row.Cells[..width], [row], []);
        Header Two(Row upper, Row lower) => new(Subheader.Join(upper.Cells[..width], lower.Cells[..width]), [upper, lower], []);
        Row? Below(Row row) => width > 1 && Array.Find(sample, other => other.Line > row.Line) is Row next
            && (IsRule(next) || Subheader.Is(next, sample, numeric, options)) ? next : null;

        Header? header;
        if (options.Expected.Count > 0)
        {
            HashSet<string> expected = [.. options.Expected.Select(Cells.NameKey)];
            int Known(Header header) => header.Titles.Count(title => expected.Contains(Cells.NameKey(title)));
            Header? one = given is not null ? One(given) : sample.Select(One).FirstOrDefault(header => 2 * Known(header) > expected.Count);
            header = (one is not null && Known(one) >= expected.Count ? [] : sample.Zip(sample.Skip(1), Two))
                .Where(two => (given is null || two.Rows.Contains(given)) && Known(two) >= expected.Count).FirstOrDefault(one)
                ?? (!options.ExpectNoHeader && Guess(sample, numeric, width, options) is Row row ? One(row) : null);
        }
        else
        {
            // The upper of two rows may have too few names to be found by itself.
            Row? top = Array.Find(sample, row => row.Filled > 1);
            Row? row = given ?? Guess(sample, numeric, width, options)
                ?? (top is not null && !top.Cells.Any(Cells.IsAmount) && Below(top) is not null ? top : null);
            header = row is null ? null
                : Subheader.IsComplete(row.Cells[..width]) ? One(row)
                : Below(row) is Row lower && !IsRule(lower) ? Two(row, lower)
                : given is null && sample.LastOrDefault(other => other.Line < row.Line) is { IsComment: false } upper
                    && upper.Cells[1..].Any(cell => cell.Length > 0) && Two(upper, row) is var two && Subheader.IsComplete(two.Titles) ? two
                : One(row);
        }

        while (header?.Skipped.Length < MaxSubheaders && Below(header.AllRows.Last()) is Row further)
            header = header with { Skipped = [.. header.Skipped, further] };
        return header;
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

    // As under the header of a table in Markdown.
    private static bool IsRule(Row row) =>
        row.Cells.Any(cell => cell.StartsWith('-')) && row.Cells.All(cell => cell.Trim('-', ':').Length == 0);

    private static Row? Guess(Row[] sample, int[] numeric, int width, ReadOptions options)
    {
        Row[] full = [.. sample.Where(row => row.Filled > width / 2 || (width == 2 && row.Cells[0].Length == 0))];
        int[] textual = [.. Enumerable.Range(0, width).Except(numeric)];
        bool NamesLabel(Row row) =>
            options.Label is string label && row.Cells.Any(cell => Cells.IsWord(cell) && Cells.SameName(cell, label));
        bool Recurs(Row row) =>
            textual.Any(i => full.Any(other => other.Cells[i] == row.Cells[i] && !other.Cells.SequenceEqual(row.Cells)));

        // Above the data, words stand where numbers belong; but beside numbers and a common category, a word is a typing mistake.
        // Units and group names repeat themselves, and column names do not.
        Row? best = full.TakeWhile(row => numeric.Any(i => Cells.IsWord(row.Cells[i]) && !Cells.IsAmount(row.Cells[i])))
            .Where(row => !(row.Cells.Any(Cells.IsNumber) && Recurs(row)))
            .MaxBy(row => (NamesLabel(row), row.Cells.Where(Cells.IsWord).Distinct().Count()));
        if (best is not null || full is not [Row top, ..])
            return best;

        // Failing that, a name occurs once in its column, while a category comes back;
        // and numbers that are names count from 0, or are years.
        if (full.Take(3).FirstOrDefault(row => NamesLabel(row) && !Recurs(row)) is Row named)
            return named;
        double[] numbers = [.. top.Cells.Select(cell => NumberText.Plain(cell, DecimalMark.Point)).OfType<double>()];
        bool counts = numbers is [0 or (>= 1900 and <= 2100), _, _, ..]
            && numbers.Index().All(number => number.Item == numbers[0] + number.Index);
        return !Recurs(top) && (numeric.Length == 0 || counts) ? top : null;
    }
}
