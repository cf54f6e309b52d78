namespace Microsoft.ML.Snvrg.Shell;

public static class Terminal
{
    /// <summary>The text on one line, with a space for each character that would steer a terminal or turn the text around.</summary>
    public static string Printable(string text) =>
        string.Concat(text.Select(c => char.IsControl(c) || c is (>= '\u2028' and <= '\u202e') or (>= '\u2066' and <= '\u2069') ? ' ' : c));
}
