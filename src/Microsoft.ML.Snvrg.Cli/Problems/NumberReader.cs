using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Decides which columns are numeric and what their decimal mark is. It refuses to guess whether 1,234 is a thousand or one.</summary>
internal sealed class NumberReader(IEnumerable<Column> columns, char? separator, ReadOptions options)
{
    // Up to this share of words among numbers is taken for typing mistakes, and more for a column of codes. Chosen by hand.
    private const double MistakeShare = 0.1;

    private readonly Dictionary<Column, Evidence> _evidence = columns.AsParallel().Select(column => (column, Examine(column))).ToDictionary();

    public bool IsNumeric(Column column)
    {
        (int numbers, int words, _, _, _) = _evidence[column];
        if (numbers <= words)
            return false;
        if (words == 0)
            return true;

        string where = column.Locate(column.Distinct.First(Cells.IsWord));
        if (words <= Math.Max(1, MistakeShare * numbers))
            throw new InvalidDataException($"{where}, which otherwise holds numbers. Correct or empty the cell, or --ignore the column.");
        options.Notice($"Read as text a column that is mostly numbers: {where}.");
        return false;
    }

    /// <summary>The mark that the column's own cells show, if they do.</summary>
    public DecimalMark? ShownMark(Column column) => _evidence[column] switch
    {
        { NeedsPoint: string point, NeedsComma: string comma } =>
            throw new InvalidDataException($"{column.Locate(point)}, but {column.Locate(comma)}. Use one decimal mark throughout."),
        { NeedsPoint: not null } => DecimalMark.Point,
        { NeedsComma: not null } => DecimalMark.Comma,
        _ => null,
    };

    /// <summary>The column's decimal mark, or null if nothing shows it and nothing depends on it.</summary>
    /// <param name="column">A numeric column.</param>
    /// <param name="expected">The mark to take if neither the cells nor the user say.</param>
    public DecimalMark? MarkOf(Column column, DecimalMark? expected = null)
    {
        DecimalMark? ofFormat = separator is null ? DecimalMark.Point : null;
        if ((ShownMark(column) ?? options.DecimalMark ?? ofFormat ?? expected ?? MarkOfOtherColumns()) is DecimalMark mark)
            return mark;
        if (_evidence[column].Ambiguous is not string ambiguous)
            return null;

        // Those who group thousands with points also separate cells with semicolons.
        return ambiguous.Contains('.') && separator != ';'
            ? DecimalMark.Point
            : throw new InvalidDataException($"{column.Locate(ambiguous)}, which may be a fraction or thousands. Pass --decimal point or --decimal comma.");
    }

    private static Evidence Examine(Column column)
    {
        int numbers = 0, words = 0;
        string? needsPoint = null, needsComma = null, ambiguous = null;
        foreach (string cell in column.Distinct)
        {
            double? withPoint = CellCleaner.ToNumber(cell, DecimalMark.Point);
            double? withComma = withPoint is not null && needsPoint is not null ? null : CellCleaner.ToNumber(cell, DecimalMark.Comma);
            if (withPoint is null && withComma is null)
            {
                words += CellCleaner.IsMissingValue(cell) ? 0 : column.Count(cell);
                continue;
            }

            numbers += column.Count(cell);
            if (withComma is null)
                needsPoint ??= cell;
            else if (withPoint is null)
                needsComma ??= cell;
            else if (withPoint != withComma)
                ambiguous ??= cell;
        }

        return new Evidence(numbers, words, needsPoint, needsComma, ambiguous);
    }

    private DecimalMark? MarkOfOtherColumns()
    {
        bool point = _evidence.Values.Any(evidence => evidence is { Words: 0, NeedsPoint: not null });
        bool comma = _evidence.Values.Any(evidence => evidence is { Words: 0, NeedsComma: not null });
        return point == comma ? null : point ? DecimalMark.Point : DecimalMark.Comma;
    }

    /// <summary>A column's counts of numbers and words, and its first cells that are a number with one mark only, or another with each.</summary>
    private sealed record Evidence(int Numbers, int Words, string? NeedsPoint, string? NeedsComma, string? Ambiguous);
}
