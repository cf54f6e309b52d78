using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Decides how each column of a table is read, and which are left out.</summary>
internal sealed partial class ColumnRules(NumberReader numbers, ReadOptions options)
{
    // Numbers that count up within these are years. Chosen by hand.
    private const int FirstYear = 1700;
    private const int LastYear = 2200;

    private readonly List<string> _leftOut = [];

    /// <summary>Each column that was left out, and why.</summary>
    public IReadOnlyList<string> LeftOut => _leftOut;

    /// <summary>The first column that was left out because it names the rows.</summary>
    public Column? Identifier { get; private set; }

    public static bool IsIdentifierName(string name) => IdentifierName().IsMatch(name);

    /// <summary>The rule for a column, or null if nothing can be learnt from it.</summary>
    /// <param name="column">The cells.</param>
    /// <param name="given">The kind that the user gave it.</param>
    /// <param name="leading">Whether it is the table's first column, and other inputs follow.</param>
    /// <param name="unnamed">Whether the header leaves its name empty.</param>
    public ColumnRule? For(Column column, ColumnKind? given, bool leading, bool unnamed)
    {
        if (column.Distinct.All(CellCleaner.IsMissing))
            return LeaveOut(column, "it is empty");
        if (column.Distinct.Count == 1)
            return LeaveOut(column, "it has one value throughout");
        return given switch
        {
            ColumnKind.Category => ForCategories(column),
            ColumnKind.Text => new ColumnRule(column.Name, column.Name, ColumnKind.Text),
            ColumnKind.Number => AsAmounts(column),
            _ => Guess(column, leading, unnamed),
        };
    }

    private ColumnRule? Guess(Column column, bool leading, bool unnamed)
    {
        if (column.NamesItsRows && IdentifierName().IsMatch(column.Name)
            && (numbers.FirstWord(column) is not null || !numbers.HasFractions(column)))
            return Identifies(column, "it identifies the row");
        if (DateReader.HoldsDates(column))
            return ForDates(column, trendOnly: false);
        if (column.NamesItsRows && leading && unnamed)
            return Identifies(column, "it has no name and a value for each row, as the row names from R or pandas do");
        if (TimeReader.HoldsTimes(column, numbers))
            return TimeReader.RuleFor(column, column.Name, secondsOnly: false, options.Notice);
        if (TimeReader.Strays(column) is [string stray, ..])
            return LeaveOut(column, $"it holds times, but {column.Locate(stray)}. To count such cells as missing, pass --number");
        if (numbers.HoldsCodes(column) && numbers.IsMostlyNumbers(column))
        {
            options.Notice(
                $"{Wording.Quote(column.Name)} is stored as text, and was read as categories. If it holds amounts, pass --number.");
            return ForCategories(column);
        }

        if (numbers.IsNumeric(column, advice: "pass the column as --number, --category or --ignore"))
        {
            return leading && NumbersTheRows(column)
                ? Identifies(column, "it numbers the rows. If it is an input, pass --number")
                : ForNumbers(column);
        }

        if (ForVectors(column) is ColumnRule vectors)
            return vectors;
        if (Prose.Fills(column))
            return new ColumnRule(column.Name, column.Name, ColumnKind.Text);
        return column.NamesItsRows
            ? Identifies(column, "nearly every row has a value of its own. To learn from its words and letters, pass --text")
            : ForCategories(column);
    }

    private ColumnRule? AsAmounts(Column column) =>
        numbers.IsMostlyNumbers(column) ? ForNumbers(column)
        : DateReader.HoldsDates(column) ? ForDates(column, trendOnly: true)
        : TimeReader.HoldsTimes(column, numbers) || TimeReader.Strays(column).Length > 0
            ? TimeReader.RuleFor(column, column.Name, secondsOnly: true, options.Notice)
            : ForVectors(column) ?? throw new InvalidDataException(
                $"--number needs a column that is mostly numbers, and {column.Locate(numbers.FirstWord(column) ?? column.Distinct[0])}.");

    // Years, and numbers under a name such as Week, count up too, and they carry a trend.
    private static bool NumbersTheRows(Column column) => column.Distinct.Count == column.Length && !PeriodName().IsMatch(column.Name)
        && NumberText.Plain(column.Distinct[0], DecimalMark.Point) is double first
        && column.Distinct.Index().All(cell => NumberText.Plain(cell.Item, DecimalMark.Point) == first + cell.Index)
        && (first < FirstYear || first + column.Length > LastYear);

    private ColumnRule ForNumbers(Column column)
    {
        ColumnRule rule = numbers.RuleFor(column, column.Name);
        string name = Wording.Quote(column.Name);
        if (DateName().IsMatch(column.Name) && column.Distinct.Where(Cells.IsNumber).DefaultIfEmpty("").All(DateAsNumber().IsMatch))
            options.Notice($"{name} may hold dates, and was read as amounts. To use their weekday and month, write them like 2024-12-31.");
        if (rule.MissingWords is string[] words)
            options.Notice($"In {name}, these count as missing: {Wording.List(words.Select(Wording.Quote))}.");
        if (column.Count(cell => cell is not [>= '0' and <= '9', ..] && CellCleaner.IsMissingValue(cell)) is > 0 and int missing)
        {
            options.Notice(
                $"{name} has no number in {missing:N0} of {column.Length:N0} rows. There the model uses the mean, and knows of the gap.");
        }

        return rule;
    }

    private ColumnRule? ForVectors(Column column)
    {
        int? length = null;
        foreach (string cell in column.Distinct.Where(cell => !CellCleaner.IsMissingValue(cell)))
        {
            int? here = NumberText.Vector(cell)?.Length;
            if (length is not null && here != length && column.Distinct.Count(other => other is ['[', ..]) > column.Distinct.Count / 2)
            {
                options.Notice(
                    $"{Wording.Quote(column.Name)} was not read as numbers, since not every list has {length}: {column.Locate(cell)}.");
            }

            if (here is null || here != (length ??= here))
                return null;
        }

        if (length is null || column.HasFewValues && column.Length > 2 * column.Distinct.Count)
            return null;
        if ((long)length * column.Length > Limits.MaxTrainingCells)
        {
            throw new InvalidDataException(
                $"the lists in {Wording.Quote(column.Name)} pass the limit of {Limits.MaxTrainingCells:N0} cells.");
        }

        options.Notice($"Read {Wording.Quote(column.Name)} as lists of {Wording.Count(length.Value, "number")}.");
        return new ColumnRule(column.Name, column.Name, ColumnKind.Vector) { Length = length };
    }

    private ColumnRule? ForDates(Column column, bool trendOnly)
    {
        DateOrder? order = options.DateOrder ?? DateReader.ShownOrder(column);
        if (order is null && DateReader.Ambiguity(column) is string ambiguity)
            return LeaveOut(column, ambiguity);

        DateTime? Read(string cell) => TimeText.Date(cell, order ?? DateOrder.DayFirst) ?? TimeText.Period(cell);
        DateTime?[] dates = [.. column.Distinct.Select(Read)];
        if (column.Distinct.Where((cell, i) => dates[i] is null && !CellCleaner.IsMissingValue(cell)).FirstOrDefault() is string odd)
            return LeaveOut(column, $"it holds dates, but {column.Locate(odd)}. Write them all like 2024-12-31");

        TimePart[] parts = [TimePart.Trend, .. trendOnly ? [] : DateReader.Cycles([.. dates.OfType<DateTime>()])];
        options.Notice($"Read {Wording.Quote(column.Name)} as dates, and made of it: {string.Join(", ", parts).ToLowerInvariant()}.");
        return new ColumnRule(column.Name, column.Name, ColumnKind.Date, Order: order, Parts: parts);
    }

    private ColumnRule ForCategories(Column column)
    {
        // The commonest spelling names a category.
        string[][] spellings =
            [.. column.Names(options.Notice).OrderByDescending(column.Count).GroupBy(CellCleaner.Key).Select(group => group.ToArray())];
        if (Array.Find(spellings, same => same.Length > 1) is string[] example)
        {
            options.Notice($"In {Wording.Quote(column.Name)}, spellings that differ only in case or form count as one, " +
                $"such as {Wording.List(example.Select(Wording.Quote))}.");
        }

        return new ColumnRule(column.Name, column.Name, ColumnKind.Category, Categories: Array.ConvertAll(spellings, same => same[0]));
    }

    private ColumnRule? Identifies(Column column, string reason)
    {
        Identifier ??= column;
        return LeaveOut(column, reason);
    }

    private ColumnRule? LeaveOut(Column column, string reason)
    {
        _leftOut.Add($"Left out {Wording.Quote(column.Name)}: {reason}.");
        options.Notice(_leftOut[^1]);
        return null;
    }

    [GeneratedRegex("date|datum|day|time", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex DateName();

    [GeneratedRegex(@"(?<!\p{L})(?i:(year|yr|quarter|month|week|day|hour|minute|second|period|season|time|step|age)s?|t\z)(?!\p{Ll})")]
    private static partial Regex PeriodName();

    // A spreadsheet's count of days, from 1954 to 2064, or a date such as 20241231.
    [GeneratedRegex(@"\A([2-5]\d{4}([.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d)\z")]
    private static partial Regex DateAsNumber();

    [GeneratedRegex(
        @"(?i:(\A|[ _.-])(id|uuid|guid)\z|\A(index|key|row|rownames?|no\.?|nr\.?|#|unnamed: 0|\.\.\.1)\z)|\p{Ll}I[dD]\z",
        RegexOptions.CultureInvariant)]
    private static partial Regex IdentifierName();
}
