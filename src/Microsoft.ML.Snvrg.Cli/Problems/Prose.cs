using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Tells text, whose words are what counts, from categories and identifiers. The thresholds are chosen by hand.</summary>
internal static partial class Prose
{
    // Sentences have several words to a cell, and more different cells than a list of categories has.
    private const int SentenceWords = 3;
    private const int SentenceIdeographs = 6;
    private const int MaxCategories = 100;

    // A word that stands in nearly every cell, as in "Order 1234", tells the rows apart no more than their numbers do.
    private const double MaxWordShare = 0.9;
    private const int SampledValues = 5000;

    public static bool Fills(Column column)
    {
        bool wordy = column.Distinct.Average(value => 1 + value.Count(char.IsWhiteSpace)) >= SentenceWords
            || column.Distinct.Average(value => value.Count(IsIdeograph)) >= SentenceIdeographs;
        return column.Distinct.Count > column.Length / 2 ? wordy || WordsRecur(column) : wordy && column.Distinct.Count > MaxCategories;
    }

    /// <summary>Whether most cells share a word with another, as a merchant's name before a receipt's number does.</summary>
    private static bool WordsRecur(Column column)
    {
        string[][] cells = [.. column.Distinct.Take(SampledValues)
            .Select(cell => Word().Matches(cell.ToUpperInvariant()).Select(word => word.Value).Distinct().ToArray())];
        HashSet<string> telling = [.. cells.SelectMany(words => words).CountBy(word => word)
            .Where(word => word.Value > 1 && word.Value < MaxWordShare * cells.Length).Select(word => word.Key)];
        return 2 * cells.Count(words => words.Any(telling.Contains)) > cells.Length;
    }

    // Chinese and Japanese are written without spaces.
    private static bool IsIdeograph(char c) => c is >= '\u3040' and <= '\u9fff';

    // Letters between digits are more likely part of a hash.
    [GeneratedRegex(@"(?<![\p{L}\d])(\p{L}{3,}|\p{Lo}{2})(?=\d*(?![\p{L}\d]))")]
    private static partial Regex Word();
}
