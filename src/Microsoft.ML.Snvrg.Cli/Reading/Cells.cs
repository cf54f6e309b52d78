using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>What the text of a single cell can mean, before its column's conventions are known.</summary>
internal static partial class Cells
{
    public static bool IsNumber(string cell) =>
        (NumberText.Plain(cell, DecimalMark.Point) ?? NumberText.Plain(cell, DecimalMark.Comma)) is not null;

    public static bool IsWord(string cell) => !IsNumber(cell) && !CellCleaner.IsMissingValue(cell);

    /// <summary>Whether the cell is a number, if need be with a bound or a multiplier, as &lt;0.5 and $4.3M are.</summary>
    public static bool IsAmount(string cell) =>
        (NumberText.Qualified(cell, DecimalMark.Point, unit: null)
            ?? NumberText.Qualified(cell, DecimalMark.Comma, unit: null)) is not null;

    public static bool IsDate(string cell) =>
        (TimeText.Date(cell, DateOrder.DayFirst) ?? TimeText.Date(cell, DateOrder.MonthFirst)) is not null;

    /// <summary>Whether the cell has the shape of a date, though perhaps with a month's name in another language.</summary>
    public static bool LooksLikeDate(string cell) => IsDate(cell) || ForeignDate().IsMatch(cell);

    /// <summary>Whether two column names differ only in case and spacing.</summary>
    public static bool SameName(string first, string second) => NameKey(first) == NameKey(second);

    public static string NameKey(string name) =>
        string.Concat(CellCleaner.Tidy(name).Normalize(NormalizationForm.FormKC).Where(c => c is not (' ' or '_' or '-' or '\n')))
            .ToUpperInvariant();

    /// <summary>A value from a workbook or a Parquet file, as it would stand in a CSV file.</summary>
    public static string Format(object? value) => value switch
    {
        null => "",
        bool flag => flag ? "true" : "false",
        DateTime time =>
            time.ToString(time.TimeOfDay == TimeSpan.Zero ? "yyyy-MM-dd" : "yyyy-MM-dd HH:mm:ss.FFFFFFF", CultureInfo.InvariantCulture),
        TimeSpan { Ticks: < 0 } span => "-" + Format(span.Duration()),
        TimeSpan span => FormattableString.Invariant($"{span.Ticks / TimeSpan.TicksPerHour:00}:{span:mm\\:ss\\.FFFFFFF}").TrimEnd('.'),
        _ => Convert.ToString(value, CultureInfo.InvariantCulture) ?? "",
    };

    [GeneratedRegex(@"\A(\d\d?[-. ]+\p{L}{3,9}[-., ]+\d\d(\d\d)?|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일])([T ]\d\d?:\d\d.*)?\z")]
    private static partial Regex ForeignDate();
}
