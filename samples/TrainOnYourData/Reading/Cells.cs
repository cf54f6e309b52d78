using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Samples.TrainOnYourData.Reading;

/// <summary>What the text of a single cell can mean.</summary>
internal static partial class Cells
{
    /// <summary>Whether the cell is empty, or holds one of the usual signs for "unknown".</summary>
    public static bool IsMissing(string cell) => Missing().IsMatch(cell);

    /// <summary>Whether the cell stands for a missing number. Among words, "None" or "-" may well be a category.</summary>
    public static bool IsMissingNumber(string cell) => IsMissing(cell) || NotFinite().IsMatch(cell);

    public static bool IsNumber(string cell) => (ToNumber(cell, DecimalMark.Point) ?? ToNumber(cell, DecimalMark.Comma)) is not null;

    public static bool IsWord(string cell) => !IsMissingNumber(cell) && !IsNumber(cell);

    public static bool IsDate(string cell) => Date().IsMatch(cell);

    /// <summary>The value of a number with the given decimal mark, and perhaps grouped thousands, a currency or a per cent sign.</summary>
    public static double? ToNumber(string cell, DecimalMark mark)
    {
        if (!Ascii.IsValid(cell))
            cell = cell.Normalize(NormalizationForm.FormKC).Replace('\u2212', '-');
        if (mark == DecimalMark.Comma)
            cell = string.Concat(cell.Select(c => c switch { ',' => '.', '.' => ',', _ => c }));

        Match match = Number().Match(cell);
        if (!match.Success)
            return null;
        string digits = string.Concat(match.Groups["digits"].Value.Where(c => c is not (',' or ' ' or '\'' or '’')));
        return double.Parse(match.Groups["sign"].Value + digits, NumberStyles.Float, CultureInfo.InvariantCulture);
    }

    [GeneratedRegex(@"\A(|\?|na|n/a|nan|null|<na>|\\N|#n/a|#[a-z/0]+[!?])\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Missing();

    [GeneratedRegex(@"\A([-+]?(inf|infinity|∞|nan)|none|missing|unknown|n\.a\.|\.|[-–—]+)\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex NotFinite();

    [GeneratedRegex(
        """
        \A ( (?<sign>[-+])? (\p{Sc}\ ?)? | \p{Sc}\ ? (?<sign>[-+]) )
        (?<digits> ( ([0-9]+ | [1-9][0-9]{0,2} ([,\ '’][0-9]{3})+) (\.[0-9]*)? | \.[0-9]+ ) ([eE][-+]?[0-9]+)? )
        (\ ?[%\p{Sc}])? \z
        """,
        RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture)]
    private static partial Regex Number();

    [GeneratedRegex(
        """
        \A ( \d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.]\d\d(\d\d)? | \d\d?[-.\ ]+\p{L}{3,9}[-.,\ ]+\d\d(\d\d)? | \p{L}{3,9}\.?\ \d\d?,?\ \d{4} )
        ([T\ ]\d\d?:\d\d.*)? \z
        """,
        RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture)]
    private static partial Regex Date();
}
