using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>When each row happened, as a number that is larger for a later one.</summary>
internal sealed record RowTimes(string Column, double[] Values)
{
    public static RowTimes Read(Column column, Target target, NumberReader numbers, ReadOptions options)
    {
        Func<string, double?> read = Reader(column, numbers, options);
        double[] values = column.Map(cell => read(cell) ?? double.NaN);
        string? fault = Enumerable.Range(0, column.Length).Where(row => double.IsNaN(values[row]) && !float.IsNaN(target.Values[row]))
            .Select(row => column[row]).FirstOrDefault();
        return fault is null
            ? new RowTimes(column.Name, values)
            : throw new InvalidDataException(
                $"--time needs a date or a number in every row, and {column.Locate(fault)}. Correct the cell, or remove the row.");
    }

    private static Func<string, double?> Reader(Column column, NumberReader numbers, ReadOptions options)
    {
        if (DateReader.HoldsDates(column))
        {
            DateOrder order = options.DateOrder ?? DateReader.ShownOrder(column)
                ?? (DateReader.Ambiguity(column) is string doubt ? throw new InvalidDataException(doubt + ".") : DateOrder.DayFirst);
            return cell => (TimeText.Date(cell, order) ?? TimeText.Period(cell))?.Ticks;
        }

        if (TimeReader.HoldsTimes(column, numbers))
        {
            ClockStart start = TimeReader.ShownStart(column) ?? ClockStart.Hours;
            return cell => TimeText.Time(cell, start)?.Ticks;
        }

        DecimalMark mark = numbers.MarkOf(column, null) ?? DecimalMark.Point;
        return cell => NumberText.Plain(cell, mark);
    }
}
