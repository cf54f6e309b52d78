using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Decides how each column of a table is read, and which are left out. Its thresholds are chosen by hand.</summary>
internal sealed partial class ColumnRules(NumberReader numbers, ReadOptions options)
{
    // A column with at least this share of different values names its rows rather than describes them.
    private const double IdentifierShare = 0.9;

    // Prose has several words to a cell, and more different cells than a list of categories has.
    private const int ProseWords = 3;
    private const int ProseIdeographs = 6;
    private const int ProseValues = 100;

    // Codes as short as "Aa" and "aa" may well differ by case alone.
    private const int MaxCodeLength = 2;

    /// <summary>The rule for a column, or null if nothing can be learnt from it.</summary>
    /// <param name="column">The cells.</param>
    /// <param name="input">The name that the model knows it by.</param>
    /// <param name="leading">Whether it is the table's first column, and other inputs follow.</param>
    /// <param name="unnamed">Whether the header leaves its name empty.</param>
    public ColumnRule? For(Column column, string input, bool leading, bool unnamed)
    {
        bool unique = column.Distinct.Count >= IdentifierShare * column.Length;
        if (column.Distinct.All(CellCleaner.IsMissing))
            return LeaveOut(column, "it is empty");
        if (column.Distinct.Count == 1)
            return LeaveOut(column, "it has one value throughout");
        if (unique && IdentifierName().IsMatch(column.Name))
            return LeaveOut(column, "it identifies the row");
        if (DateReader.HoldsDates(column))
            return ForDates(column, input);
        if (unique && leading && unnamed)
            return LeaveOut(column, "it has no name and a value for each row, as the row names from R or pandas do");
        if (numbers.IsNumeric(column))
            return ForNumbers(column, input, leading);

        bool wordy = column.Distinct.Average(value => 1 + value.Count(char.IsWhiteSpace)) >= ProseWords || column.Distinct.Average(value => value.Count(IsIdeograph)) >= ProseIdeographs;
        if (wordy && column.Distinct.Count > Math.Min(ProseValues, column.Length / 2))
            return new ColumnRule(column.Name, input, ColumnKind.Text);
        return unique ? LeaveOut(column, "nearly every row has a value of its own") : ForCategories(column, input);
    }

    private ColumnRule? ForNumbers(Column column, string input, bool leading)
    {
        var rule = new ColumnRule(column.Name, input, ColumnKind.Number, numbers.MarkOf(column));
        if (leading && column.Distinct.Count == column.Length)
        {
            float[] values = column.Map(new CellCleaner(rule).Number);
            if (values.Index().All(value => value.Item == values[0] + value.Index))
                return LeaveOut(column, "it numbers the rows");
        }

        if (DateName().IsMatch(column.Name) && column.Distinct.Where(Cells.IsNumber).All(DateAsNumber().IsMatch))
            options.Notice($"{Wording.Quote(column.Name)} may hold dates, and was read as amounts. To use their weekday and month, write them like 2024-12-31.");
        if (column.Count(cell => cell is not [>= '0' and <= '9', ..] && CellCleaner.IsMissingValue(cell)) is > 0 and int missing)
            options.Notice($"{Wording.Quote(column.Name)} has no number in {missing:N0} of {column.Length:N0} rows, where the model uses the mean.");
        return rule;
    }

    private ColumnRule? ForDates(Column column, string input)
    {
        DateOrder? order = options.DateOrder ?? DateReader.ShownOrder(column);
        if (order is null && DateReader.Ambiguity(column) is string ambiguity)
            return LeaveOut(column, ambiguity);

        DateTime? Read(string cell) => CellCleaner.ToDate(cell, order ?? DateOrder.DayFirst);
        if (column.Distinct.FirstOrDefault(cell => Read(cell) is null && !CellCleaner.IsMissingValue(cell)) is string odd)
            return LeaveOut(column, $"it holds dates, but {column.Locate(odd)}. Write them all like 2024-12-31");

        DateTime?[] dates = [.. column.Distinct.Select(Read).Where(date => date is not null)];
        DatePart[] parts = [.. Enum.GetValues<DatePart>().Where(part => part == DatePart.Trend || dates.DistinctBy(ModelColumn.Describer(part)).Skip(1).Any())];
        options.Notice($"Read {Wording.Quote(column.Name)} as dates, and made of it: {string.Join(", ", parts).ToLowerInvariant()}.");
        return new ColumnRule(column.Name, input, ColumnKind.Date, Order: order, Parts: parts);
    }

    private ColumnRule ForCategories(Column column, string input)
    {
        // The commonest spelling names a category.
        string[][] spellings = [.. column.Distinct.Where(value => value.Length > 0).OrderByDescending(column.Count)
            .GroupBy(value => value.Length > MaxCodeLength ? value.ToUpperInvariant() : value).Select(group => group.ToArray())];
        if (Array.Find(spellings, same => same.Length > 1) is string[] example)
            options.Notice($"In {Wording.Quote(column.Name)}, spellings that differ only in case count as one, such as {Wording.List(example.Select(Wording.Quote))}.");
        return new ColumnRule(column.Name, input, ColumnKind.Category, Categories: Array.ConvertAll(spellings, same => same[0]));
    }

    private ColumnRule? LeaveOut(Column column, string reason)
    {
        options.Notice($"Left out {Wording.Quote(column.Name)}: {reason}.");
        return null;
    }

    // Chinese and Japanese are written without spaces.
    private static bool IsIdeograph(char c) => c is >= '\u3040' and <= '\u9fff';

    [GeneratedRegex("date|datum|day|time", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex DateName();

    // A spreadsheet's count of days, from 1954 to 2064, or a date such as 20241231.
    [GeneratedRegex(@"\A([2-5]\d{4}([.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d)\z")]
    private static partial Regex DateAsNumber();

    [GeneratedRegex(@"(?i:(\A|[ _.-])(id|uuid|guid)\z|\A(index|key|row|rownames?|no\.?|nr\.?|#|unnamed: 0|\.\.\.1)\z)|\p{Ll}I[dD]\z", RegexOptions.CultureInvariant)]
    private static partial Regex IdentifierName();
}
