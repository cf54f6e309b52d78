using System.Text;
using System.Text.Unicode;
using UtfUnknown;

namespace Samples.TrainOnYourData.Reading;

/// <summary>Turns a file's bytes into text with composed accents and "\n" between lines.</summary>
internal static class TextDecoder
{
    private const float TrustedConfidence = 0.8f;

    static TextDecoder() => Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);

    public static string Decode(byte[] bytes, ReadOptions options)
    {
        if (bytes is [(byte)'P', (byte)'K', 3, 4, ..] or [0xd0, 0xcf, 0x11, 0xe0, ..])
            throw new InvalidDataException("it is a workbook or a zip archive. Save the table as CSV.");

        // A byte-order mark overrules the encoding that the reader is given.
        using var reader = new StreamReader(new MemoryStream(bytes), Choose(bytes, options), detectEncodingFromByteOrderMarks: true);
        string text = reader.ReadToEnd();
        if (text.Take(4096).Count(c => c < '\t') > Math.Min(text.Length, 4096) / 50)
            throw new InvalidDataException("it is not text. Give a table or a LIBSVM file, plain or gzipped.");

        // NULs pad fixed-width exports, joined files carry marks in the middle, and DOS ended a file with Ctrl+Z.
        text = text.Replace("\0", "").Replace("\uFEFF", "").TrimEnd('\u001a');
        return text.Replace("\r\n", "\n").Replace('\r', '\n').Replace('\u00a0', ' ').Normalize();
    }

    private static Encoding Choose(byte[] bytes, ReadOptions options)
    {
        if (options.Encoding is string name)
            return Named(name);
        if (bytes is [0xff, 0xfe, 0, 0, ..])
            return Encoding.UTF32;
        if (bytes is [0xff, 0xfe, ..] or [not 0, 0, not 0, 0, ..])
            return Encoding.Unicode;
        if (bytes is [0xfe, 0xff, ..] or [0, not 0, 0, not 0, ..])
            return Encoding.BigEndianUnicode;
        if (Utf8.IsValid(bytes) || bytes.AsSpan(0, Math.Min(bytes.Length, 4096)).Count((byte)0) > 20)
            return Encoding.UTF8;

        string asUtf8 = Encoding.UTF8.GetString(bytes);
        int broken = asUtf8.AsSpan().Count('\uFFFD');
        if (asUtf8.Count(c => !char.IsAscii(c)) - broken > broken)
        {
            int line = 1 + asUtf8.AsSpan(0, asUtf8.IndexOf('\uFFFD')).Count('\n');
            throw new InvalidDataException($"it is UTF-8, but line {line} has a character in another encoding. Retype it, or pass --encoding.");
        }

        DetectionDetail? guess = CharsetDetector.DetectFromBytes(bytes, 0, Math.Min(bytes.Length, 1 << 20)).Detected;
        Encoding encoding = guess is { Confidence: >= TrustedConfidence, Encoding: { CodePage: not (20127 or 28591 or 65001) } legacy }
            ? legacy
            : Named("windows-1252");
        options.Notice($"The file is not Unicode, and was read as {encoding.WebName}. If its letters look wrong, pass --encoding.");
        return encoding;
    }

    private static Encoding Named(string name)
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
}
