using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Turns a column's cells into what the model reads. A cell that does not fit the column is a FormatException.</summary>
internal sealed class CellCleaner
{
    private const RegexOptions Syntax = NumberText.Syntax | RegexOptions.IgnoreCase;

    // Codes as short as "Aa" and "aa" may well differ by case alone.
    private const int MaxCodeLength = 2;

    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
    private static readonly Regex Missing = new(
        @"\A( | \? | na | n/a | nan | nat | null | <na> | \\N | \#n/a | \#[a-z/0]+[!?] )\z", Syntax);
    private static readonly Regex NoValue =
        new(@"\A( [-+]?(inf|infinity|\u221e|nan) | none | missing | unknown | n\.a\. | \. | [-\u2013\u2014]+ )\z", Syntax);

    private static readonly Regex Filler = new(@"(?<=\s) \s+ | \. (?<=\A-?[0-9]+\.) 0+ \z", Syntax);

    private readonly ColumnRule _rule;
    private readonly bool _firstRules;
    private readonly HashSet<string> _known;
    private readonly HashSet<string> _missingWords;
    private readonly Dictionary<string, string> _byKey = [];
    private readonly Dictionary<string, string> _byLooseKey = new(StringComparer.OrdinalIgnoreCase);

    /// <param name="rule">How training read the column.</param>
    /// <param name="version">The version of the rules. The first has only plain numbers and whole dates, and folds only case.</param>
    public CellCleaner(ColumnRule rule, int version = CleaningRules.CurrentVersion)
    {
        _rule = rule;
        _firstRules = version == 1;
        _known = [.. rule.Categories ?? []];
        _missingWords = [.. rule.MissingWords ?? []];
        foreach (string category in rule.Categories ?? [])
        {
            _byKey.TryAdd(Key(category), category);
            _byLooseKey.TryAdd(LooseKey(category), category);
        }
    }

    /// <summary>The number, or NaN if it is missing. 84% is 84.</summary>
    public float Number(string? cell)
    {
        string text = Tidy(cell);
        DecimalMark mark = _rule.Mark ?? DecimalMark.Point;
        double value = (_firstRules ? NumberText.Plain(text, mark) : NumberText.Qualified(text, mark, _rule.Unit))
            ?? (IsGap(text) ? double.NaN
                : _rule.Range is { Low: 0 or 1, High: 1 } && bool.TryParse(text, out bool flag) ? (flag ? 1 : 0)
                : throw Refusal(text, _rule.Unit is null or "%" ? "numbers" : $"numbers in {_rule.Unit}"));
        return float.IsInfinity((float)value) ? throw Refusal(text, "numbers that fit single precision") : (float)value;
    }

    /// <summary>The list of numbers, with NaN for those that are missing.</summary>
    public float[] Vector(string? cell)
    {
        string text = Tidy(cell);
        int length = _rule.Length ?? 0;
        return NumberText.Vector(text) is float[] values && values.Length == length ? values
            : IsGap(text) ? [.. Enumerable.Repeat(float.NaN, length)]
            : throw Refusal(text, $"lists of {length} numbers");
    }

    /// <summary>The date, or null if it is missing.</summary>
    public DateTime? Date(string? cell)
    {
        string text = Tidy(cell);
        DateTime? date = TimeText.Date(text, _rule.Order ?? DateOrder.DayFirst);
        if (_rule.Order is null && date != TimeText.Date(text, DateOrder.MonthFirst))
            throw Refusal(text, "dates such as 2024-12-31");
        return date ?? (_firstRules ? null : TimeText.Period(text)) ?? (IsGap(text) ? null : throw Refusal(text, "dates"));
    }

    /// <summary>The duration or the time of day, or null if it is missing.</summary>
    public TimeSpan? Time(string? cell)
    {
        string text = Tidy(cell);
        return TimeText.Time(text, _rule.ClockStart ?? ClockStart.Hours)
            ?? (IsGap(text) ? null : throw Refusal(text, "times such as 2:58:04"));
    }

    /// <summary>The text, and for a category the spelling that training saw. It is empty if it is missing.</summary>
    public string Text(string? cell)
    {
        string text = Tidy(cell);
        if (_known.Contains(text))
            return text;
        if (_firstRules)
            return _byLooseKey.GetValueOrDefault(text, text);
        return IsMissing(text) ? ""
            : _rule.Kind == ColumnKind.Text ? text.Normalize(NormalizationForm.FormKC)
            : _byKey.GetValueOrDefault(Key(text)) ?? _byLooseKey.GetValueOrDefault(LooseKey(text), text);
    }

    public static float Trend(DateTime? date) => date is null ? float.NaN : (float)(date.Value - CleaningRules.TrendStart).TotalDays;

    public static string Weekday(DateTime? date) => date?.ToString("dddd", Invariant) ?? "";

    public static string Month(DateTime? date) => date?.ToString("MMMM", Invariant) ?? "";

    public static string Hour(DateTime? date) => Hour(date?.TimeOfDay);

    public static string Hour(TimeSpan? time) => time?.ToString("hh':00'", Invariant) ?? "";

    public static float Seconds(TimeSpan? time) => (float?)time?.TotalSeconds ?? float.NaN;

    /// <summary>The cell without padding, with composed accents, plain spaces and "\n" between lines.</summary>
    public static string Tidy(string? cell) => cell is null ? ""
        : Ascii.IsValid(cell) ? cell.ReplaceLineEndings("\n").Trim()
        : cell.ReplaceLineEndings("\n").Replace('\u00a0', ' ').Replace("\u200b", "").Replace("\ufffe", "").Trim().Normalize();

    /// <summary>Whether the cell is empty, or holds one of the usual signs for "unknown".</summary>
    public static bool IsMissing(string cell) => Missing.IsMatch(cell);

    /// <summary>Whether the cell stands for a missing number or date. Among words, "None" or "-" may well be a category.</summary>
    public static bool IsMissingValue(string cell) => IsMissing(cell) || NoValue.IsMatch(cell);

    /// <summary>
    /// What the spellings of one category have in common. They differ in case, in width or in spaces, or as 7 and 7.0 do.
    /// </summary>
    public static string Key(string category)
    {
        string key = Filler.Replace(category.Normalize(NormalizationForm.FormKC), "");
        return key.Length > MaxCodeLength ? key.ToUpperInvariant() : key;
    }

    // Training keeps these apart, but another program may have dropped a code's zeros or written a Boolean in its own way.
    private string LooseKey(string category) => _firstRules ? category : Key(category).ToUpperInvariant() switch
    {
        "TRUE" or "YES" => "1",
        "FALSE" or "NO" => "",
        string key => key.All(char.IsAsciiDigit) ? key.TrimStart('0') : key,
    };

    private bool IsGap(string text) => IsMissingValue(text) || _missingWords.Contains(text);

    private FormatException Refusal(string cell, string expected) =>
        new($"column '{_rule.Name}' holds {expected}, not '{cell[..Math.Min(cell.Length, 40)]}'");
}
