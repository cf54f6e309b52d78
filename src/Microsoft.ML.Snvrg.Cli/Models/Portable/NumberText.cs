using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Reads numbers as people write them. Each method gives null for a cell that is something else.</summary>
internal static class NumberText
{
    public const RegexOptions Syntax =
        RegexOptions.CultureInvariant | RegexOptions.ExplicitCapture | RegexOptions.IgnorePatternWhitespace | RegexOptions.Compiled;

    // Without brackets, a few whole numbers are more likely a telephone number than a list. Chosen by hand.
    private const int MinBareWholeNumbers = 8;

    // A longer cell is not searched for a bound, a multiplier or a unit. Chosen by hand.
    private const int MaxQualifiedLength = 40;

    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
    private static readonly Regex Numeral = new(
        """
        \A (\p{Sc}\ ?)? (?<sign>[-+] | (?<open>\())? (\p{Sc}\ ?)?
        (?<digits>
            ( ([0-9]+ | [1-9][0-9]{0,2} ([,\ '\u2019][0-9]{3})+ | [1-9][0-9]? (,[0-9]{2})+ ,[0-9]{3}) (\.[0-9]*)? | \.[0-9]+ )
            ([eE][-+]?[0-9]+)? )
        (\ ?[%\p{Sc}])? (?(open) \) | (?(sign) | (?<sign>-)?)) (\ ?[%\p{Sc}])? \z
        """,
        Syntax);

    private static readonly Regex Bound = new(@"\A ([<>]=? | [\u2264\u2265~\u2248]) \ ? | \+ \z", Syntax);

    // Without a currency sign, "m" is more likely metres or minutes.
    private static readonly Regex Multiplier = new(
        """
        (?<=[0-9]) \ ? (?<name> [kKMB] | (?i: mn | bn | thousand | million | billion) | (?<=\p{Sc}.*) ([mbT] | MM) | m (?=\ ?\p{Sc}) )
        (?= [\ \p{Sc})]* \z)
        """,
        Syntax);

    private static readonly Regex Unit = new(
        """
        (?<=[0-9]) \ ? (?<unit> [\p{L}\u00b0] [\p{L}/\u00b2\u00b3]{0,11}? ) ((?<=\p{L}{2}) s)? \.? \z
        | \A (?<unit> USD | EUR | GBP | CHF | JPY | CNY | INR | CAD | AUD | Rs | kr | (US|[ACR])\$ ) \.? \ ? (?=[-0-9])
        """,
        Syntax);

    /// <summary>A number with grouped thousands, a currency or per cent sign, and brackets or a trailing minus for a negative.</summary>
    public static double? Plain(string cell, DecimalMark mark)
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
        double size = double.Parse(
            string.Concat(match.Groups["digits"].Value.Where(c => c is not (',' or ' ' or '\'' or '\u2019'))), Invariant);
        return match.Groups["sign"].Value is "-" or "(" ? -size : size;
    }

    /// <summary>
    /// A plain number, or one with a multiplier as in $4.3M, or with this unit. A bound such as &lt;0.5 or 4+ is its limit.
    /// </summary>
    public static double? Qualified(string cell, DecimalMark mark, string? unit)
    {
        if (Plain(cell, mark) is double plain)
            return plain;
        if (cell.Length > MaxQualifiedLength)
            return null;

        cell = Bound.Replace(cell, "", 1);
        if (Multiplier.Match(cell) is { Success: true } multiplier)
        {
            return Plain(cell.Remove(multiplier.Index, multiplier.Length), mark) * multiplier.Groups["name"].Value.ToUpperInvariant() switch
            {
                "K" or "THOUSAND" => 1e3,
                ['M', ..] => 1e6,
                ['B', ..] => 1e9,
                _ => 1e12,
            };
        }

        return Plain(unit is not null && UnitOf(cell) == unit ? Unit.Replace(cell, "", 1) : cell, mark);
    }

    /// <summary>The "kg" of "12 kg", the "year" of "3 years" or the "USD" of "USD 5".</summary>
    public static string? UnitOf(string cell) => Unit.Match(cell) is { Success: true } match ? match.Groups["unit"].Value : null;

    /// <summary>A list such as [0.1, -0.4], as Python, JSON, NumPy or PostgreSQL writes it.</summary>
    public static float[]? Vector(string cell)
    {
        bool enclosed = cell is ['[', .., ']'] or ['(', .., ')'] or ['{', .., '}'];
        string[] items = (enclosed ? cell[1..^1] : cell).Split([',', ';', ' ', '\n', '[', ']'], StringSplitOptions.RemoveEmptyEntries);
        if (items.Length == 0 || (!enclosed && (items.Length == 1 || (items.Length < MinBareWholeNumbers && !cell.Contains('.')))))
            return null;

        var values = new float[items.Length];
        for (int i = 0; i < items.Length; i++)
        {
            bool parsed = float.TryParse(items[i], NumberStyles.Float, Invariant, out float value) && float.IsFinite(value);
            if (!parsed && !CellCleaner.IsMissingValue(items[i]))
                return null;
            values[i] = parsed ? value : float.NaN;
        }

        return values;
    }
}
