namespace Samples.TrainOnYourData.Reading;

/// <summary>Decides which columns are numeric and what their decimal mark is. It refuses to guess whether 1,234 is a thousand or one.</summary>
internal sealed class NumberReader(Table table, ReadOptions options)
{
    // Up to this share of words among numbers is taken for typing mistakes, and more for a column of codes.
    private const double MistakeShare = 0.1;

    /// <summary>The column's values with NaN for missing ones, or null if it is a column of text.</summary>
    public double[]? Read(Column column)
    {
        int numbers = column.Count(Cells.IsNumber);
        int words = column.Count(Cells.IsWord);
        if (numbers <= words)
            return null;
        if (words > 0)
        {
            string where = column.Locate(column.Values.First(Cells.IsWord));
            if (words <= Math.Max(1, MistakeShare * numbers))
                throw new InvalidDataException($"{where}, which otherwise holds numbers. Correct or empty the cell, or --ignore the column.");
            options.Notice($"Read as text a column that is mostly numbers: {where}.");
            return null;
        }

        DecimalMark mark = MarkOf(column);
        Dictionary<string, double> values = column.Counts.Keys.ToDictionary(cell => cell, cell => Cells.ToNumber(cell, mark) ?? double.NaN);
        if (values.FirstOrDefault(pair => Math.Abs(pair.Value) > float.MaxValue).Key is string huge)
            throw new InvalidDataException($"{column.Locate(huge)}, which is too large for single precision.");
        return Array.ConvertAll(column.Values, cell => values[cell]);
    }

    private DecimalMark MarkOf(Column column)
    {
        string? point = Needing(DecimalMark.Point, column);
        string? comma = Needing(DecimalMark.Comma, column);
        if (point is not null && comma is not null)
            throw new InvalidDataException($"{column.Locate(point)}, but {column.Locate(comma)}. Use one decimal mark throughout.");
        if (point is not null || comma is not null)
            return point is not null ? DecimalMark.Point : DecimalMark.Comma;

        string? ambiguous = column.Counts.Keys.FirstOrDefault(cell => Cells.ToNumber(cell, DecimalMark.Point) != Cells.ToNumber(cell, DecimalMark.Comma));
        if (ambiguous is null)
            return DecimalMark.Point;
        if ((options.DecimalMark ?? MarkOfOtherColumns()) is DecimalMark mark)
            return mark;

        // Those who group thousands with points also separate cells with semicolons.
        return ambiguous.Contains('.') && table.Separator != ";"
            ? DecimalMark.Point
            : throw new InvalidDataException($"{column.Locate(ambiguous)}, which may be a fraction or thousands. Pass --decimal point or --decimal comma.");
    }

    private DecimalMark? MarkOfOtherColumns()
    {
        Column[] numeric = [.. table.Columns.Where(column => !column.Counts.Keys.Any(Cells.IsWord))];
        return Enum.GetValues<DecimalMark>().Where(mark => numeric.Any(column => Needing(mark, column) is not null)).ToArray() is [var only] ? only : null;
    }

    /// <summary>A cell that is a number with this decimal mark and not with the other.</summary>
    private static string? Needing(DecimalMark mark, Column column)
    {
        DecimalMark other = mark == DecimalMark.Point ? DecimalMark.Comma : DecimalMark.Point;
        return column.Counts.Keys.FirstOrDefault(cell => Cells.ToNumber(cell, mark) is not null && Cells.ToNumber(cell, other) is null);
    }
}
