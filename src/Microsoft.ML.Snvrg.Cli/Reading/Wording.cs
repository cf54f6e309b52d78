namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Puts a user's text into messages.</summary>
internal static class Wording
{
    private const int MaxQuotedLength = 60;

    /// <summary>The items with commas between, and a count in place of those that are too many to read.</summary>
    public static string List<T>(IEnumerable<T> items, int max = 8)
    {
        T[] all = [.. items];
        return string.Join(", ", all.Take(max)) + (all.Length > max ? $" and {all.Length - max:N0} more" : "");
    }

    public static string Quote(string text) => $"'{Shorten(text)}'";

    /// <summary>A column's name as it is typed after a flag.</summary>
    public static string Argument(string name) => name.All(c => char.IsLetterOrDigit(c) || c == '_') ? name : $"\"{name}\"";

    public static string Shorten(string text) => text.Length > MaxQuotedLength ? text[..MaxQuotedLength] + "..." : text;

    /// <summary>A number to so many significant digits, with an exponent only if it is very large or small.</summary>
    public static string Amount(double value, int digits) => Math.Abs(value) is >= 1e-4 and < 1e12
        ? value.ToString($"N{Math.Max(0, digits - 1 - (int)Math.Floor(Math.Log10(Math.Abs(value))))}", null)
        : value.ToString($"G{digits}", null);

    /// <summary>A probability in per cent, with the digits that tell it from 0 and from 100.</summary>
    public static string Chance(double probability) =>
        Amount(100 * probability, probability is > 0.99 and < 1 ? 1 + (int)Math.Ceiling(-Math.Log10(1 - probability)) : 3) + "%";

    public static string Count(long count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";
}
