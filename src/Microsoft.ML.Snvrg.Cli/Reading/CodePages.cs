using System.Text;
using System.Text.RegularExpressions;
using UtfUnknown;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Finds the code page of text that is not Unicode.</summary>
internal static partial class CodePages
{
    // All three are chosen by hand.
    private const int SampledLines = 5000;
    private const float TrustedConfidence = 0.8f;
    private const double MinCommonShare = 0.9;

    // Of those that fit equally well the first is taken. Korean bytes are also good Chinese, and short Cyrillic words can be either.
    private static readonly (int CodePage, Func<string, bool> IsCommonWord)[] Scripts =
    [
        (1251, CyrillicWord().IsMatch),
        (20866, CyrillicWord().IsMatch),
        (949, word => HasLeadBytes(word, 949, 0xb0, 0xc8)),
        (936, word => HasLeadBytes(word, 936, 0xb0, 0xd7)),
        (932, word => HasLeadBytes(word, 932, 0x81, 0x98)),
        (950, word => HasLeadBytes(word, 950, 0xa4, 0xc6)),
        (866, CyrillicWord().IsMatch),
    ];

    static CodePages() => Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);

    public static Encoding Western => Encoding.GetEncoding(1252);

    public static Encoding Named(string name)
    {
        try
        {
            return int.TryParse(name, out int codePage) ? Encoding.GetEncoding(codePage) : Encoding.GetEncoding(name);
        }
        catch (Exception e) when (e is ArgumentException or NotSupportedException)
        {
            throw new ArgumentException($"--encoding {name} is not known. Give a name such as utf-8, windows-1251 or shift_jis.");
        }
    }

    /// <summary>The likeliest code page, and after it any others that fit.</summary>
    /// <param name="lines">The file's lines, with each byte as the character of that number.</param>
    public static Encoding[] Guess(IEnumerable<string> lines)
    {
        // A table is mostly digits and repeats, which would drown the few letters that tell.
        string[] cells = [.. lines.Where(line => !Ascii.IsValid(line)).Take(SampledLines)
            .SelectMany(line => line.Split(',', ';', '\t', '"')).Where(cell => !Ascii.IsValid(cell)).Distinct()];
        string sample = string.Join(' ', cells);
        byte[] bytes = Encoding.Latin1.GetBytes(sample);

        // In Western languages, letters with accents seldom stand side by side.
        bool otherScript = 2 * HighRun().Matches(sample).Sum(run => run.Length) > bytes.Count(value => value > 127);
        if (CharsetDetector.DetectFromBytes(bytes).Detected
                is { Confidence: >= TrustedConfidence, Encoding: { CodePage: not (20127 or 28591 or 65001) } detected }
            && !(otherScript && detected.GetString(bytes).Any(c => c is >= 'À' and <= 'ɏ' && char.IsLetter(c))))
        {
            return [detected];
        }

        // The detector knows the letter frequencies of prose, and a few names are too little for it.
        var fits = Scripts.Select(script => (script.CodePage, Share: CommonShare(bytes, script.CodePage, script.IsCommonWord)))
            .Where(fit => otherScript && fit.Share >= MinCommonShare);
        return [.. fits.OrderByDescending(fit => fit.Share).Select(fit => Encoding.GetEncoding(fit.CodePage)).DefaultIfEmpty(Western)];
    }

    /// <summary>The share of the letters beyond ASCII that stand in plausible words under this code page.</summary>
    private static double CommonShare(byte[] bytes, int codePage, Func<string, bool> isCommonWord)
    {
        string text = Encoding.GetEncoding(codePage, EncoderFallback.ReplacementFallback, new DecoderReplacementFallback("\uFFFD"))
            .GetString(bytes);
        string[] words = [.. ForeignWord().Matches(text).Select(match => match.Value)];
        return words.Where(isCommonWord).Sum(word => word.Length) / Math.Max(1.0, words.Sum(word => word.Length));
    }

    // Each East Asian standard puts its everyday characters in one range of first bytes.
    private static bool HasLeadBytes(string word, int codePage, int first, int last)
    {
        byte[] bytes = Encoding.GetEncoding(codePage).GetBytes(word);
        int minTrail = codePage is 949 or 936 ? 0xa1 : 0x40;
        return bytes.Length == 2 * word.Length && bytes.Chunk(2).All(pair => pair[0] >= first && pair[0] <= last && pair[1] >= minTrail);
    }

    // Lower case after at most one capital, or a few capitals.
    [GeneratedRegex(@"\A([А-ЯЁІЇЄҐ]?[а-яёіїєґ]+|[А-ЯЁ]{1,3})\z")]
    private static partial Regex CyrillicWord();

    // In Shift-JIS and Big5, the second byte of a character may be in ASCII.
    [GeneratedRegex(@"([\x81-\xc6][\x40-\x7e\x80-\xfe]){2,}|[\x80-\xff]{2,}")]
    private static partial Regex HighRun();

    [GeneratedRegex(@"[^\x00-\x7f«»№–—、。，]+")]
    private static partial Regex ForeignWord();
}
