using System.IO.Compression;
using System.Text;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A text file in any encoding, read a line at a time. Opening it reads it through once, and keeps none of it.</summary>
internal sealed class TextFile
{
    private const int BufferLength = 1 << 16;
    private const int SniffedBytes = 4096;

    private readonly Func<Stream>[] _open;
    private readonly Encoding _encoding;
    private readonly CancellationToken _cancellation;

    private TextFile(Func<Stream>[] open, Encoding encoding, CancellationToken cancellation)
    {
        _open = open;
        _encoding = encoding;
        _cancellation = cancellation;
    }

    public long LineCount { get; private set; }

    public bool HasQuotes { get; private set; }

    /// <param name="open">Opens the file, or each of its parts.</param>
    /// <param name="options">What the user says of it.</param>
    public static TextFile Open(Func<Stream>[] open, ReadOptions options)
    {
        byte[] start = new byte[SniffedBytes];
        using (Stream stream = open[0]())
            start = start[..Unpacking(stream, () => stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false))];

        // A byte-order mark overrules the encoding that the user names.
        Encoding? named = options.Encoding is string name ? CodePages.Named(name) : null;
        bool markedUtf8 = start is [0xef, 0xbb, 0xbf, ..];
        Encoding? known = markedUtf8 ? null : WideUnicode(start) ?? named;
        using (var reader = new StreamReader(new MemoryStream(start), known ?? Encoding.Latin1))
        {
            string text = reader.ReadToEnd();
            if (text.Count(c => c < '\t') > text.Length / 50)
                throw new InvalidDataException("it is not text. Give a CSV, Excel, Parquet or LIBSVM file, or a folder of pictures.");
        }

        var file = new TextFile(open, known ?? Encoding.UTF8, options.Cancellation);
        (long valid, long broken, long firstBrokenLine) = file.Survey();
        if (known is not null || broken == 0)
            return file;
        if (valid > broken || markedUtf8)
        {
            throw new InvalidDataException(
                $"it is UTF-8, but line {firstBrokenLine} has a character in another encoding. Retype it, or pass --encoding.");
        }

        // Latin-1 gives each byte the character of the same number.
        Encoding[] legacy = CodePages.Guess(new TextFile(open, Encoding.Latin1, options.Cancellation).Lines());
        string others = legacy.Length > 1
            ? $" It could also be {string.Join(" or ", legacy.Skip(1).Select(encoding => encoding.WebName))}."
            : "";
        options.Notice(
            $"The file is not Unicode, and was read as {legacy[0].WebName}.{others} If its letters look wrong, pass --encoding.");
        return new TextFile(open, legacy[0], options.Cancellation) { LineCount = file.LineCount, HasQuotes = file.HasQuotes };
    }

    /// <summary>The lines, whether "\n", "\r\n" or "\r" ends them.</summary>
    public IEnumerable<string> Lines() => _open.SelectMany(Lines);

    private IEnumerable<string> Lines(Func<Stream> open)
    {
        using var reader = new StreamReader(open(), _encoding, detectEncodingFromByteOrderMarks: false, BufferLength);
        var buffer = new char[BufferLength];
        var line = new StringBuilder();
        long number = 1;
        char previous = default;
        for (int length; (length = Unpacking(reader.BaseStream, () => reader.Read(buffer))) > 0; previous = buffer[length - 1])
        {
            _cancellation.ThrowIfCancellationRequested();
            int start = 0;
            for (int count; (count = buffer.AsSpan(start, length - start).IndexOfAny('\r', '\n')) >= 0; start += count + 1)
            {
                if (count == 0 && buffer[start] == '\n' && (start > 0 ? buffer[start - 1] : previous) == '\r')
                    continue;
                yield return Take(line.Append(buffer, start, count), number++);
            }

            RequireShort(line.Append(buffer, start, length - start), number);
        }

        if (line.Length > 0)
            yield return Take(line, number);
    }

    // NULs pad fixed-width exports, joined files carry marks in the middle, and DOS ended a file with Ctrl+Z.
    private static string Take(StringBuilder line, long number)
    {
        RequireShort(line, number);
        string text = line.ToString().Replace("\0", "").Replace("\uFEFF", "").TrimEnd('\u001a');
        line.Clear();
        return text;
    }

    private static void RequireShort(StringBuilder line, long number)
    {
        if (line.Length > Limits.MaxRowLength)
            throw new InvalidDataException($"line {number} is longer than the limit of {Limits.MaxRowLength:N0} characters.");
    }

    private static int Unpacking(Stream stream, Func<int> read)
    {
        try
        {
            return read();
        }
        catch (InvalidDataException e) when (stream is GZipStream)
        {
            throw new InvalidDataException("the gzip file is damaged or was cut short.", e);
        }
    }

    private static Encoding? WideUnicode(byte[] start) => start switch
    {
        [0xff, 0xfe, 0, 0, ..] => Encoding.UTF32,
        [0, 0, 0xfe, 0xff, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: true),
        [0xff, 0xfe, ..] or [not 0, 0, not 0, 0, ..] => Encoding.Unicode,
        [0xfe, 0xff, ..] or [0, not 0, 0, not 0, ..] => Encoding.BigEndianUnicode,
        _ => null,
    };

    /// <summary>Counts the lines, and the characters beyond ASCII that did and did not decode.</summary>
    private (long Valid, long Broken, long FirstBrokenLine) Survey()
    {
        long valid = 0, broken = 0, firstBrokenLine = 0;
        foreach (string line in Lines())
        {
            LineCount++;
            HasQuotes |= line.Contains('"');
            if (Ascii.IsValid(line))
                continue;

            int brokenHere = line.AsSpan().Count('\uFFFD');
            if (brokenHere > 0 && broken == 0)
                firstBrokenLine = LineCount;
            broken += brokenHere;
            valid += line.Count(c => !char.IsAscii(c)) - brokenHere;
        }

        // A file that was decoded wrongly once before is valid UTF-8, and holds U+FFFD as a character.
        return (valid, broken > 0 && _encoding is UTF8Encoding && IsStrictUtf8() ? 0 : broken, firstBrokenLine);
    }

    private bool IsStrictUtf8()
    {
        try
        {
            _ = new TextFile(_open, new UTF8Encoding(false, throwOnInvalidBytes: true), _cancellation).Lines().LongCount();
            return true;
        }
        catch (DecoderFallbackException)
        {
            return false;
        }
    }
}
