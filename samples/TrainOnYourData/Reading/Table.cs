using System.Text.RegularExpressions;

namespace Samples.TrainOnYourData.Reading;

/// <summary>The table within a file: its header if it has one, and its data without the titles, units, totals and notes around it.</summary>
internal sealed partial record Table(Column[] Columns, string Separator)
{
    private const int SampleSize = 200;

    public static Table Parse(string text, ReadOptions options)
    {
        (List<Row> rows, string separator) = Records.Split(text, options.Notice);
        int width = Width(rows);
        bool Fits(Row row) => row.Cells.Length == width || (row.Cells.Length > width && row.Cells.Skip(width).All(cell => cell.Length == 0));

        Row[] sample = [.. rows.Where(Fits).Take(SampleSize)];
        int[] numeric = [.. Enumerable.Range(0, width).Where(i => sample.Count(row => Cells.IsNumber(row.Cells[i])) > sample.Count(row => Cells.IsWord(row.Cells[i])))];
        Row? header = options.HeaderLine switch
        {
            null => FindHeader(sample, numeric, width, options.Label),
            0 => null,
            int line => rows.Find(row => row.Line == line) ?? throw new InvalidDataException($"--header {line} is not the start of a row."),
        };

        // Without a header, a row that nearly fits is more likely a damaged row, or a header with a name missing, than a title.
        int first = header is not null
            ? rows.IndexOf(header) + 1
            : rows.FindIndex(row => Fits(row) ? row.Filled > 1 : !row.IsComment && row.Filled > Math.Max(1, width / 2));
        if (header is not null && first < rows.Count && Fits(rows[first]) && HoldsUnits(rows[first], numeric))
            first++;

        int last = rows.FindLastIndex(row => Fits(row) ? row.Filled > 1 || row.Cells[0].Length == 0 : row.Filled > 1 && !row.IsComment);
        if (last >= 0 && HoldsTotals(rows[last], sample))
            last--;

        List<Row> data = [];
        List<int> skipped = [];
        foreach ((int index, Row row) in rows.Index())
        {
            bool isHeader = ReferenceEquals(row, header);
            bool outside = index < first || index > last || (row.IsComment && !Fits(row)) || (header?.Cells.SequenceEqual(row.Cells) ?? false);
            if ((isHeader || !outside) && !Fits(row))
                throw new InvalidDataException($"line {row.Line} has {row.Cells.Length} cells, where most rows have {width}. Look for a missing or unquoted separator.");
            if (!outside)
                data.Add(row);
            else if (!isHeader)
                skipped.Add(row.Line);
        }

        if (data.Count == 0)
            throw new InvalidDataException("it has no rows of data.");
        if (skipped.Count > 0)
            options.Notice($"Skipped as titles, comments, units or totals: line {Wording.List(skipped)}.");
        if (header is null && options.HeaderLine is null)
            options.Notice($"Found no header, so the columns are called Column1 to Column{width}. If there is one, pass --header LINE.");
        if (header is not null && options.HeaderLine is null && header.Cells.Any(Cells.IsNumber))
            options.Notice($"Took line {header.Line} for the header, though it has numbers. If it is data, pass --header 0.");

        int[] lines = [.. data.Select(row => row.Line)];
        Column ToColumn(string name, int i) => new(name, [.. data.Select(row => row.Cells[i])], lines);
        return new Table([.. Names(header, width).AsParallel().AsOrdered().Select(ToColumn)], separator);
    }

    /// <summary>The column with this name, in any case and spacing, or at this position from 1.</summary>
    public Column Find(string name) =>
        Array.Find(Columns, column => column.Name == name)
        ?? Array.Find(Columns, column => SameName(column.Name, name))
        ?? (int.TryParse(name, out int position) ? Columns.ElementAtOrDefault(position - 1) : null)
        ?? throw new InvalidDataException($"it has no column '{name}'. Its columns are {Wording.List(Columns.Select(column => column.Name), 20)}.");

    private static bool SameName(string first, string second)
    {
        static string Key(string name) => string.Concat(name.Normalize().Where(c => c is not (' ' or '_' or '-' or '\n'))).ToUpperInvariant();
        return Key(first) == Key(second);
    }

    /// <summary>The commonest number of cells, less the empty columns that a separator at the end of each line makes.</summary>
    private static int Width(List<Row> rows)
    {
        Row[] sample = [.. rows.Where(row => row.Cells.Length > 1 && !row.IsComment).Take(SampleSize)];
        int length = sample.CountBy(row => row.Cells.Length).MaxBy(group => group.Value).Key;
        return 1 + rows.Where(row => row.Cells.Length == length).Max(row => Array.FindLastIndex(row.Cells, cell => cell.Length > 0));
    }

    private static Row? FindHeader(Row[] sample, int[] numeric, int width, string? label)
    {
        Row[] full = [.. sample.Where(row => row.Filled > width / 2 || (width == 2 && row.Cells[0].Length == 0))];
        bool NamesLabel(Row row) => label is not null && row.Cells.Any(cell => Cells.IsWord(cell) && SameName(cell, label));
        bool Recurs(Row row) => Enumerable.Range(0, width).Except(numeric).Any(i => full.Count(other => other.Cells[i] == row.Cells[i]) > 1);

        // Above the data, words stand where numbers belong; but beside numbers and a common category, a word is a typing mistake.
        // Units and group names repeat themselves, and column names do not.
        Row? best = full.TakeWhile(row => numeric.Any(i => Cells.IsWord(row.Cells[i])))
            .Where(row => !(row.Cells.Any(Cells.IsNumber) && Recurs(row)))
            .MaxBy(row => (NamesLabel(row), row.Cells.Where(Cells.IsWord).Distinct().Count()));
        if (best is not null || full is not [Row top, ..])
            return best;

        // Failing that, a name occurs once in its column, while a category comes back; and numbers that are names count from 0, or are years.
        double[] numbers = [.. top.Cells.Select(cell => Cells.ToNumber(cell, DecimalMark.Point)).OfType<double>()];
        bool counts = numbers is [0 or (>= 1900 and <= 2100), _, _, ..] && numbers.Index().All(number => number.Item == numbers[0] + number.Index);
        return !Recurs(top) && (numeric.Length == 0 || counts || NamesLabel(top)) ? top : null;
    }

    private static bool HoldsUnits(Row row, int[] numeric) =>
        row.Cells.All(Cells.IsMissingNumber) || (numeric.Any(i => Cells.IsWord(row.Cells[i])) && !row.Cells.Any(Cells.IsNumber));

    private static bool HoldsTotals(Row last, Row[] sample) =>
        last.Cells.Any(cell => Total().IsMatch(cell) && !sample.Skip(1).Any(row => row.Line != last.Line && row.Cells.Contains(cell)));

    private static string[] Names(Row? header, int width)
    {
        HashSet<string> taken = [];
        string Unique(int i)
        {
            string name = header?.Cells[i].Replace('\n', ' ') is { Length: > 0 } given ? given : $"Column{i + 1}";
            if (i == 0 && name.StartsWith("# ", StringComparison.Ordinal))
                name = name[2..];
            while (!taken.Add(name))
                name += $"_{i + 1}";
            return name;
        }

        return [.. Enumerable.Range(0, width).Select(Unique)];
    }

    [GeneratedRegex(@"\A((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計):?\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Total();
}
