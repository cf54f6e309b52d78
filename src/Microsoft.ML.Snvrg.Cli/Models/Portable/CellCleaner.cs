using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Turns the text of a column's cells into what the model reads. A cell that does not fit the column is a FormatException.</summary>
internal sealed class CellCleaner(ColumnRule rule)
{
    private const RegexOptions Options = RegexOptions.IgnoreCase | RegexOptions.CultureInvariant | RegexOptions.ExplicitCapture | RegexOptions.IgnorePatternWhitespace | RegexOptions.Compiled;

    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
    private static readonly Regex Missing = new(@"\A( | \? | na | n/a | nan | nat | null | <na> | \\N | \#n/a | \#[a-z/0]+[!?] )\z", Options);
    private static readonly Regex NoValue = new(@"\A( [-+]?(inf|infinity|\u221e|nan) | none | missing | unknown | n\.a\. | \. | [-\u2013\u2014]+ )\z", Options);
    private static readonly Regex Numeral = new(
        """
        \A (\p{Sc}\ ?)? (?<sign>[-+] | (?<open>\())? (\p{Sc}\ ?)?
        (?<digits> ( ([0-9]+ | [1-9][0-9]{0,2} ([,\ '\u2019][0-9]{3})+ | [1-9][0-9]? (,[0-9]{2})+ ,[0-9]{3}) (\.[0-9]*)? | \.[0-9]+ ) (e[-+]?[0-9]+)? )
        (\ ?[%\p{Sc}])? (?(open) \) | (?(sign) | (?<sign>-)?)) (\ ?[%\p{Sc}])? \z
        """,
        Options);

    private static readonly Regex DayAndMonth = new(@"\A (?<first>[0-9]{1,2}) (?<mark>[-/.]) (?<second>[0-9]{1,2}) [-/.] (?<rest>[0-9]{2}.*)", Options);
    private static readonly Regex WholeDate = new(
        @"\A ( [0-9]{4}[-/.][0-9]{1,2}[-/.][0-9] | [0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2} | ([a-z]{3,9},?\ )? ( [0-9]{1,2}[-.\ ]+[a-z]{3,9}[-.,\ ]+[0-9]{2} | [a-z]{3,9}\.?\ [0-9]{1,2},?\ [0-9]{4} ))", Options);

    private readonly HashSet<string> _known = [.. rule.Categories ?? []];
    private readonly HashSet<string> _knownInAnyCase = new(rule.Categories ?? [], StringComparer.OrdinalIgnoreCase);

    /// <summary>The number, or NaN if it is missing.</summary>
    public float Number(string? cell)
    {
        string text = Tidy(cell);
        double value = ToNumber(text, rule.Mark ?? DecimalMark.Point) ?? (IsMissingValue(text) ? double.NaN : throw Refusal(text, "numbers"));
        return float.IsInfinity((float)value) ? throw Refusal(text, "numbers that fit single precision") : (float)value;
    }

    /// <summary>The date, or null if it is missing.</summary>
    public DateTime? Date(string? cell)
    {
        string text = Tidy(cell);
        DateTime? date = ToDate(text, rule.Order ?? DateOrder.DayFirst);
        if (rule.Order is null && date != ToDate(text, DateOrder.MonthFirst))
            throw Refusal(text, "dates such as 2024-12-31");
        return date ?? (IsMissingValue(text) ? null : throw Refusal(text, "dates"));
    }

    /// <summary>The text, and for a category the spelling that training saw.</summary>
    public string Text(string? cell)
    {
        string text = Tidy(cell);
        return !_known.Contains(text) && _knownInAnyCase.TryGetValue(text, out string? spelling) ? spelling : text;
    }

    public static float Trend(DateTime? date) => date is null ? float.NaN : (float)(date.Value - new DateTime(2000, 1, 1)).TotalDays;

    public static string Weekday(DateTime? date) => date?.ToString("dddd", Invariant) ?? "";

    public static string Month(DateTime? date) => date?.ToString("MMMM", Invariant) ?? "";

    public static string Hour(DateTime? date) => date?.ToString("HH':00'", Invariant) ?? "";

    /// <summary>The cell without padding, with composed accents, plain spaces and "\n" between lines.</summary>
    public static string Tidy(string? cell) => cell is null ? ""
        : Ascii.IsValid(cell) ? cell.ReplaceLineEndings("\n").Trim()
        : cell.ReplaceLineEndings("\n").Replace('\u00a0', ' ').Replace("\u200b", "").Replace("\ufffe", "").Trim().Normalize();

    /// <summary>Whether the cell is empty, or holds one of the usual signs for "unknown".</summary>
    public static bool IsMissing(string cell) => Missing.IsMatch(cell);

    /// <summary>Whether the cell stands for a missing number or date. Among words, "None" or "-" may well be a category.</summary>
    public static bool IsMissingValue(string cell) => IsMissing(cell) || NoValue.IsMatch(cell);

    /// <summary>Reads a number with grouped thousands, a currency or per cent sign, and brackets or a trailing minus for a negative.</summary>
    public static double? ToNumber(string cell, DecimalMark mark)
    {
        if (!Ascii.IsValid(cell))
            cell = cell.Normalize(NormalizationForm.FormKC).Replace('\u2212', '-').Replace('\u2013', '-');
        if (mark == DecimalMark.Comma && cell.AsSpan().ContainsAny('.', ','))
            cell = string.Concat(cell.Select(c => c switch { ',' => '.', '.' => ',', _ => c }));
        if (double.TryParse(cell, NumberStyles.Float, Invariant, out double plain) && char.IsAsciiDigit(cell[^1]))
            return plain;

        Match match = Numeral.Match(cell);
        if (!match.Success)
            return null;
        double size = double.Parse(string.Concat(match.Groups["digits"].Value.Where(c => c is not (',' or ' ' or '\'' or '\u2019'))), Invariant);
        return match.Groups["sign"].Value is "-" or "(" ? -size : size;
    }

    /// <summary>Reads a date, and its time as written. With points, as in 01.02.2024, the day always comes first.</summary>
    public static DateTime? ToDate(string cell, DateOrder order)
    {
        if (!WholeDate.IsMatch(cell))
            return null;

        // The invariant culture puts the month first.
        Match match = DayAndMonth.Match(cell);
        if (match.Success && (order == DateOrder.DayFirst || match.Groups["mark"].Value == "."))
            cell = match.Result("${second}/${first}/${rest}");
        return DateTimeOffset.TryParse(cell.Replace(" UTC", "Z"), Invariant, DateTimeStyles.AssumeUniversal, out DateTimeOffset date) ? date.DateTime : null;
    }

    private FormatException Refusal(string cell, string expected) => new($"column '{rule.Name}' holds {expected}, not '{cell[..Math.Min(cell.Length, 40)]}'");
}
