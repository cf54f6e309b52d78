using System.Globalization;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>What a number in a sheet stands for, which only its format says.</summary>
internal enum NumberMeaning
{
    Amount,
    Percentage,
    Date,
    TimeOfDay,
    Duration,
}

/// <summary>Excel's number formats (ECMA-376, part 1, 18.8.30 and 18.8.31).</summary>
internal static partial class NumberFormats
{
    // A time of day counts from day 0. With more than a year of days it is a date, of which only the time is shown.
    private const double MaxDaysInTime = 366;

    // The days from year 1 and to year 10000, and the largest number of which a hundred times is a decimal.
    private const double MinDay = -693_593;
    private const double MaxDay = 2_957_000;
    private const double MaxPercentage = 1e26;

    /// <param name="id">The format's number.</param>
    /// <param name="code">The format, unless it is a built-in one.</param>
    public static NumberMeaning Meaning(int id, string? code)
    {
        if (code is null)
        {
            // From 27 on they are those of East Asia, and from 67 on those of Thailand.
            return id switch
            {
                9 or 10 or 67 or 68 => NumberMeaning.Percentage,
                (>= 18 and <= 21) or 32 or 33 or 45 or 47 or 75 or 76 or 78 or 80 => NumberMeaning.TimeOfDay,
                46 or 79 => NumberMeaning.Duration,
                (>= 14 and <= 22) or (>= 27 and <= 36) or (>= 50 and <= 58) or (>= 71 and <= 81) => NumberMeaning.Date,
                _ => NumberMeaning.Amount,
            };
        }

        string signs = Decoration().Replace(code, "").Split(';')[0].ToUpperInvariant();
        return signs.Contains('[') ? NumberMeaning.Duration
            : signs.AsSpan().ContainsAny('Y', 'D') ? NumberMeaning.Date
            : signs.AsSpan().ContainsAny('H', 'S') ? NumberMeaning.TimeOfDay
            : signs.Contains('M') && !signs.AsSpan().ContainsAny('0', '#') ? NumberMeaning.Date
            : signs.Contains('%') ? NumberMeaning.Percentage
            : NumberMeaning.Amount;
    }

    /// <summary>The number as a CSV file would have it, with all its digits.</summary>
    /// <param name="value">The stored number.</param>
    /// <param name="meaning">What its format makes of it.</param>
    /// <param name="from1904">Whether the workbook counts days from 1904.</param>
    /// <param name="firstRules">See <see cref="ReadOptions.UnderFirstRules"/>.</param>
    public static string Show(double value, NumberMeaning meaning, bool from1904, bool firstRules)
    {
        if (meaning == NumberMeaning.Percentage && !firstRules && Math.Abs(value) < MaxPercentage)
            return ((decimal)value * 100).ToString("0.############################'%'", CultureInfo.InvariantCulture);
        if (meaning is NumberMeaning.Amount or NumberMeaning.Percentage || value is not (> MinDay and < MaxDay))
            return Cells.Format(value);
        if (meaning == NumberMeaning.Duration && firstRules)
            return TimeSpan.FromDays(value).ToString();

        // A fraction of a day is exact to about a millisecond.
        TimeSpan days = TimeSpan.FromMilliseconds(Math.Round(value * TimeSpan.MillisecondsPerDay));
        if (meaning == NumberMeaning.Duration || (meaning == NumberMeaning.TimeOfDay && value < MaxDaysInTime && !firstRules))
            return Cells.Format(days);

        // Excel has a 29 February 1900, which never was, so the days before it count from a day later.
        return Cells.Format((from1904 ? new DateTime(1904, 1, 1) : new DateTime(1899, 12, value is >= 0 and < 60 ? 31 : 30)) + days);
    }

    // Quoted and escaped text, padding, and all that stands in brackets but elapsed time: colours, conditions and locales.
    [GeneratedRegex("""
        "[^"]*"|[\\_*].|\[(?!(h+|m+|s+)\])[^\]]*\]|general|standard
        """, RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Decoration();
}
