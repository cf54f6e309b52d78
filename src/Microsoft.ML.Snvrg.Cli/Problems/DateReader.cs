using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Decides whether a column holds dates, and whether 01/02/2024 is in January.</summary>
internal static class DateReader
{
    // So many of a column's values are enough to tell dates from other text. Chosen by hand.
    private const int SampledValues = 200;

    public static bool HoldsDates(Column column)
    {
        string[] sample = [.. column.Distinct.Where(cell => !CellCleaner.IsMissingValue(cell)).Take(SampledValues)];
        return 2 * sample.Count(Cells.LooksLikeDate) > sample.Length;
    }

    /// <summary>The order that the cells show, as 25/12/2024 does.</summary>
    public static DateOrder? ShownOrder(Column column) =>
        column.Distinct.FirstOrDefault(cell => Read(cell, DateOrder.DayFirst) is null != Read(cell, DateOrder.MonthFirst) is null) is string telling
            ? Read(telling, DateOrder.DayFirst) is null ? DateOrder.MonthFirst : DateOrder.DayFirst
            : null;

    /// <summary>Says where the first cell stands whose date depends on the order, if there is one.</summary>
    public static string? Ambiguity(Column column) =>
        column.Distinct.FirstOrDefault(cell => Read(cell, DateOrder.DayFirst) != Read(cell, DateOrder.MonthFirst)) is string cell
            ? $"{column.Locate(cell)}, where the day or the month may be first. Pass --dates day-first or --dates month-first"
            : null;

    private static DateTime? Read(string cell, DateOrder order) => CellCleaner.ToDate(cell, order);
}
