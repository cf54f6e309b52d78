using System.Globalization;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Reads dates, times of day and durations. Each method gives null for a cell that is something else.</summary>
internal static class TimeText
{
    private const RegexOptions Syntax = NumberText.Syntax | RegexOptions.IgnoreCase;

    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
    private static readonly Regex DayAndMonth =
        new(@"\A (?<first>[0-9]{1,2}) (?<mark>[-/.]) (?<second>[0-9]{1,2}) [-/.] (?<rest>[0-9]{2}.*)", Syntax);

    private static readonly Regex WholeDate = new(
        """
        \A ( [0-9]{4}[-/.][0-9]{1,2}[-/.][0-9] | [0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2}
           | ([a-z]{3,9},?\ )? ( [0-9]{1,2}[-.\ ]+[a-z]{3,9}[-.,\ ]+[0-9]{2} | [a-z]{3,9}\.?\ [0-9]{1,2},?\ [0-9]{4} ))
        """,
        Syntax);

    // Excel shows a month as in Jan-24.
    private static readonly Regex YearPart = new(
        """
        \A ( (?<year>(1[89]|2[01])[0-9]{2})
             ( [-/m] (?<month>[0-9]{1,2}) | [-/\ ]? q (?<quarter>[1-4]) | -? w (?<week>[0-9]{2}) | [-/\ ] (?<name>[a-z]{3,9}) )
           | ( (?<month>[0-9]{1,2}) [-/] | q (?<quarter>[1-4]) [-/\ ]? | (?<name>[a-z]{3,9}) [-/.,\ ]+ ) (?<year>(1[89]|2[01])[0-9]{2})
           | (?<name>[a-z]{3}) - (?<year>[0-9]{2}) ) \z
        """,
        Syntax);

    // Days stand before the clock as pandas, Python and .NET write them, and there the sign is theirs alone if a word follows.
    private static readonly Regex Clock = new(
        """
        \A ( (?<d>-?[0-9]{1,5}) \ days? ,? \ \+? | (?<minus>-)? ((?<d>[0-9]{1,5}) \. (?=[0-9]{2}:[0-9]{2}:))? )
        (?<first>[0-9]{1,6}) ( : (?<second>[0-5][0-9]) ( : (?<third>[0-5][0-9]) )? ([.,] (?<fraction>[0-9]+))? | (?=\ ?[ap]\.?m) )
        ([\ \u202f]? (?<half>[ap]) \.? m \.?)? (z | [-+][0-9]{2} (:[0-9]{2})?)? \z
        """,
        Syntax);

    // As in "1h 30m" and ISO 8601's PT1H30M, where an M before the T would be months.
    private static readonly Regex Spelled = new(
        """
        \A (?<minus>-)? (p (?![0-9.]+m))? (?=t?[0-9])
        ((?<d>[0-9]{1,5}) \ ? (d|days?) ,? \ ?)? t? ((?<h>[0-9]{1,6}(\.[0-9]+)?) \ ? (h|hrs?|hours?) ,? \ ?)?
        ((?<m>[0-9]{1,7}(\.[0-9]+)?) \ ? (m|mins?|minutes?) ,? \ ?)? ((?<s>[0-9]{1,9}(\.[0-9]+)?) \ ? (s|secs?|seconds?))? \z
        """,
        Syntax);

    /// <summary>A date, and its time as written. With points, as in 01.02.2024, the day always comes first.</summary>
    public static DateTime? Date(string cell, DateOrder order)
    {
        if (!WholeDate.IsMatch(cell))
            return null;

        // The invariant culture puts the month first.
        Match match = DayAndMonth.Match(cell);
        if (match.Success && (order == DateOrder.DayFirst || match.Groups["mark"].Value == "."))
            cell = match.Result("${second}/${first}/${rest}");
        return DateTimeOffset.TryParse(cell.Replace(" UTC", "Z"), Invariant, DateTimeStyles.AssumeUniversal, out DateTimeOffset date)
            ? date.DateTime
            : null;
    }

    /// <summary>The first day of a month, a quarter or a week, such as 2024-03, March 2024, 2024-Q1 or 2024-W09.</summary>
    public static DateTime? Period(string cell)
    {
        if (YearPart.Match(cell) is not { Success: true } match)
            return null;

        int year = Invariant.Calendar.ToFourDigitYear((int)Value(match, "year")), week = (int)Value(match, "week");
        if (week > 0)
            return week <= ISOWeek.GetWeeksInYear(year) ? ISOWeek.ToDateTime(year, week, DayOfWeek.Monday) : null;
        string name = match.Groups["name"].Value;
        int month = name.Length > 0
            ? 1 + Array.FindIndex(Invariant.DateTimeFormat.MonthNames, full => full.StartsWith(name, StringComparison.OrdinalIgnoreCase))
            : match.Groups["quarter"].Success ? (3 * (int)Value(match, "quarter")) - 2 : (int)Value(match, "month");
        return month is >= 1 and <= 12 ? new DateTime(year, month, 1) : null;
    }

    /// <summary>A duration, or a time of day as the time since midnight.</summary>
    /// <param name="cell">The text.</param>
    /// <param name="start">What the 58 of 58:04 counts. Before a fraction, as in 58:04.5, it is always minutes.</param>
    public static TimeSpan? Time(string cell, ClockStart start)
    {
        Match match = Clock.Match(cell) is { Success: true } clock ? clock : Spelled.Match(cell);
        if (!match.Success)
            return null;

        bool Has(string name) => match.Groups[name].Success;
        double first = Value(match, "first");
        if (Has("half") && first > 12)
            return null;
        if (Has("half"))
            first = (first % 12) + (match.Groups["half"].Value is "p" or "P" ? 12 : 0);

        bool minutesFirst = !Has("third") && !Has("half") && (start == ClockStart.Minutes || Has("fraction"));
        double seconds = (((60 * first) + Value(match, "second")) * (minutesFirst ? 1 : 60)) + Value(match, "third")
            + double.Parse("0." + match.Groups["fraction"].Value, Invariant)
            + (86_400 * Value(match, "d")) + (3600 * Value(match, "h")) + (60 * Value(match, "m")) + Value(match, "s");
        return new TimeSpan((long)Math.Round(seconds * TimeSpan.TicksPerSecond) * (Has("minus") ? -1 : 1));
    }

    private static double Value(Match match, string name) =>
        match.Groups[name].Success ? double.Parse(match.Groups[name].Value, Invariant) : 0;
}
