using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Points out the columns by which a random split would flatter the model. The thresholds are chosen by hand.</summary>
internal static partial class SplitHints
{
    // Groups are many and recur. Under a name that does not say so, they are also small, which kinds of a thing seldom are.
    private const int MinGroups = 10;
    private const double MinRowsPerGroup = 1.2;
    private const int MinUnnamedGroups = 50;
    private const double MaxRowsPerUnnamedGroup = 10;

    private const int FirstYear = 1900;
    private const int LastYear = 2100;

    public static void ReportGroup(Column column, ColumnRule rule, Action<string> notice)
    {
        int groups = column.Distinct.Count(cell => !CellCleaner.IsMissing(cell));
        double size = (double)column.Count(cell => !CellCleaner.IsMissing(cell)) / groups;
        bool likely = GroupName().IsMatch(column.Name)
            ? rule.Kind is ColumnKind.Category or ColumnKind.Number or ColumnKind.Text
            : rule.Kind == ColumnKind.Category && groups >= MinUnnamedGroups && size <= MaxRowsPerUnnamedGroup;
        if (likely && groups >= MinGroups && size >= MinRowsPerGroup)
        {
            notice($"Warning: {Wording.Quote(column.Name)} has {groups:N0} values with {size:0.#} rows each, which fall on both sides of " +
                $"the split. If the model is for new ones, its results are too good: pass --group {Wording.Argument(column.Name)}.");
        }
    }

    public static void ReportTime(ColumnRule rule, Action<string> notice)
    {
        bool years = rule is { Kind: ColumnKind.Number, Range: { Low: >= FirstYear, High: <= LastYear } } && YearName().IsMatch(rule.Name);
        if (years || (rule.Kind == ColumnKind.Date && !BirthName().IsMatch(rule.Name)))
        {
            notice($"{Wording.Quote(rule.Name)} dates the rows, which are held out at random. " +
                $"If the model is for later rows, pass --time {Wording.Argument(rule.Name)}.");
        }
    }

    [GeneratedRegex(
        @"(?i:(\A|[ _.-])(id|uuid|guid)\z|\A(patient|customer|client|user|subject|participant|account|household|session)[ _.-]?(id|no)?\z)"
        + @"|\p{Ll}I[dD]\z",
        RegexOptions.CultureInvariant)]
    private static partial Regex GroupName();

    [GeneratedRegex(@"\A(year|yr|season)\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex YearName();

    [GeneratedRegex(@"birth|born|\bdob\b", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex BirthName();
}
