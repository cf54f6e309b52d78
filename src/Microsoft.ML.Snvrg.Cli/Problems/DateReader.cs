using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Decides whether a column holds dates, whether 01/02/2024 is in January, and which parts of them can recur.</summary>
internal static class DateReader
{
    // So many of a column's values are enough to tell dates from other text. Chosen by hand.
    private const int SampledValues = 200;

    public static bool HoldsDates(Column column)
    {
        string[] sample = [.. column.Distinct.Where(cell => !CellCleaner.IsMissingValue(cell)).Take(SampledValues)];
        return 2 * sample.Count(Cells.LooksLikeDate) > sample.Length
            || (sample.Length > 0 && column.Distinct.All(cell => (TimeText.Period(cell) ?? Read(cell, DateOrder.DayFirst)) is not null
                || CellCleaner.IsMissingValue(cell)));
    }

    /// <summary>The parts that vary and whose whole cycle the dates span, so that a later date brings no value that is new.</summary>
    public static IEnumerable<TimePart> Cycles(DateTime[] dates)
    {
        (DateTime first, DateTime last) = (dates.Min(), dates.Max());
        bool Varies(Func<DateTime, int> part) => dates.DistinctBy(part).Skip(1).Any();

        // Dates that stand for their months fall on any weekday.
        bool monthly = !Varies(date => date.Day) || dates.All(date => date.Day == DateTime.DaysInMonth(date.Year, date.Month));
        if (!monthly && Varies(date => (int)date.DayOfWeek) && (last.Date - first.Date).Days >= 6)
            yield return TimePart.Weekday;
        if (Varies(date => date.Month) && (12 * (last.Year - first.Year)) + last.Month - first.Month >= 11)
            yield return TimePart.Month;
        if (Varies(date => date.Hour) && (24 * (last.Date - first.Date).Days) + last.Hour - first.Hour >= 23)
            yield return TimePart.Hour;
    }

    /// <summary>The order that the cells show, as 25/12/2024 does.</summary>
    public static DateOrder? ShownOrder(Column column) =>
        column.Distinct
            .FirstOrDefault(cell => Read(cell, DateOrder.DayFirst) is null != Read(cell, DateOrder.MonthFirst) is null) is string telling
            ? Read(telling, DateOrder.DayFirst) is null ? DateOrder.MonthFirst : DateOrder.DayFirst
            : null;

    /// <summary>Says where the first cell stands whose date depends on the order, if there is one.</summary>
    public static string? Ambiguity(Column column) =>
        column.Distinct.FirstOrDefault(cell => Read(cell, DateOrder.DayFirst) != Read(cell, DateOrder.MonthFirst)) is string cell
            ? $"{column.Locate(cell)}, where the day or the month may be first. Pass --dates day-first or --dates month-first"
            : null;

    private static DateTime? Read(string cell, DateOrder order) => TimeText.Date(cell, order);
}
