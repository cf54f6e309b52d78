using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>
/// Decides whether a column holds times, and whether they are times of day. A CSV file writes those as it does durations, so
/// only the values and the name count, and a table is read alike in every format.
/// </summary>
internal static partial class TimeReader
{
    // So many of a column's values are enough to tell times from other text. Chosen by hand.
    private const int SampledValues = 200;

    // Times that all lie before this hour are taken for durations. Chosen by hand.
    private static readonly TimeSpan Morning = TimeSpan.FromHours(6);

    /// <summary>Whether every value is a time. Those that all have one unit, as "45 min" has, are numbers.</summary>
    public static bool HoldsTimes(Column column, NumberReader numbers) =>
        !numbers.HasUnit(column) && Values(column).Any() && Values(column).All(cell => Read(cell) is not null)
            && numbers.FirstWord(column) is not null;

    /// <summary>The cells that are not times, in a column of many times.</summary>
    public static string[] Strays(Column column)
    {
        string[] sample = [.. Values(column).Take(SampledValues)];
        return !column.HasFewValues && 2 * sample.Count(cell => cell.Contains(':') && Read(cell) is not null) > sample.Length
            ? [.. Values(column).Where(cell => Read(cell) is null)]
            : [];
    }

    public static ColumnRule RuleFor(Column column, string input, bool secondsOnly, Action<string> notice)
    {
        ClockStart? start = ShownStart(column);
        TimeSpan[] times = [.. column.Distinct.Select(cell => TimeText.Time(cell, start ?? ClockStart.Hours)).OfType<TimeSpan>()];
        bool ofDay = !secondsOnly && !DurationName().IsMatch(column.Name)
            && times.Min() >= TimeSpan.Zero && times.Max() >= Morning && times.Max() <= TimeSpan.FromDays(1);
        string example = start is null ? "" : $" {Wording.Quote(Values(column).First(IsOpen))} was taken for " +
            $"{(start == ClockStart.Hours ? "hours and minutes" : "minutes and seconds")}; if it is not, write it as h:mm:ss.";
        notice(
            $"Read {Wording.Quote(column.Name)} as " +
            $"{(ofDay ? "times of day, and made of it: seconds, hour" : "durations, in seconds")}.{example}");
        return new ColumnRule(column.Name, input, ColumnKind.Time, Parts: ofDay ? [TimePart.Seconds, TimePart.Hour] : [TimePart.Seconds])
        {
            ClockStart = start,
            MissingWords = Strays(column) is [_, ..] strays ? strays : null,
        };
    }

    /// <summary>
    /// What the first number of 58:04 counts, or null if no cell has that form. It is minutes if it runs past a day's hours but
    /// not past an hour's minutes, or if other cells go on to a few hours, as 1:02:33 does.
    /// </summary>
    public static ClockStart? ShownStart(Column column)
    {
        ILookup<bool, TimeSpan> open = Values(column).Where(cell => Read(cell) is not null).ToLookup(IsOpen, cell => Read(cell)!.Value);
        if (!open.Contains(true))
            return null;
        bool goesOn = open.Contains(false) && open[false].Min() >= TimeSpan.FromHours(1) && open[false].Max() < Morning;
        return open[true].Max().TotalHours is >= 25 and < 60 || goesOn ? ClockStart.Minutes : ClockStart.Hours;
    }

    private static bool IsOpen(string cell) => Read(cell) != TimeText.Time(cell, ClockStart.Minutes);

    private static IEnumerable<string> Values(Column column) => column.Distinct.Where(cell => !CellCleaner.IsMissingValue(cell));

    private static TimeSpan? Read(string cell) => TimeText.Time(cell, ClockStart.Hours);

    [GeneratedRegex("duration|dauer|elapsed|took|taken|spent|length|wait", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex DurationName();
}
