using System.IO.Compression;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A user's file, whose format is told by its content and not by its name.</summary>
internal sealed partial class InputFile
{
    private const int SniffedCharacters = 1 << 16;

    private readonly Func<RowSource>? _table;

    private InputFile(Func<RowSource>? table, TextFile? libSvm)
    {
        _table = table;
        LibSvm = libSvm;
    }

    /// <summary>The text, if the file is in LIBSVM's format.</summary>
    public TextFile? LibSvm { get; }

    /// <summary>Hands the file to <paramref name="read"/>, and names it in whatever is found wrong with its content.</summary>
    public static T Read<T>(string path, ReadOptions options, Func<InputFile, T> read)
    {
        if (!File.Exists(path) && !File.Exists(path + ".gz"))
            throw new FileNotFoundException($"There is no file '{path}'.", path);

        try
        {
            return read(Open(File.Exists(path) ? path : path + ".gz", options));
        }
        catch (InvalidDataException e)
        {
            throw new InvalidDataException($"Cannot read '{path}': {e.Message}", e);
        }
    }

    public RowSource Rows() => _table?.Invoke() ?? throw new InvalidDataException("it is a LIBSVM file, where a table is needed.");

    // Otherwise GZipStream reads a file that was cut short as a shorter file. .NET reads the switch once, before it unpacks anything, a model included.
    [ModuleInitializer]
    internal static void RequireWholeGzipFiles() => AppContext.SetSwitch("System.IO.Compression.UseStrictValidation", true);

    private static InputFile Open(string path, ReadOptions options)
    {
        byte[] start = new byte[4];
        using (FileStream file = File.OpenRead(path))
        {
            if (!file.CanSeek)
                throw new InvalidDataException("it is a pipe, and has to be read more than once. Save it as a file.");
            file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        }

        if (start is [(byte)'P', (byte)'K', 3, 4] or [0xd0, 0xcf, 0x11, 0xe0])
            return new(() => ExcelFile.Open(path, options), libSvm: null);
        if (options.Sheet is not null)
            throw new InvalidDataException("it is not a workbook, so leave out --sheet.");
        if (start.AsSpan().SequenceEqual("PAR1"u8))
            return new(() => ParquetFile.Open(path, options), libSvm: null);

        Stream OpenContent() => start is [0x1f, 0x8b, ..] ? new GZipStream(File.OpenRead(path), CompressionMode.Decompress) : File.OpenRead(path);
        var text = TextFile.Open(OpenContent, options);
        int length = 0;
        string head = string.Join('\n', text.Lines().TakeWhile(line => (length += line.Length + 1) - line.Length < SniffedCharacters));
        if (Markup().IsMatch(head))
            throw new InvalidDataException("it is JSON, XML, HTML or ARFF. Save the table as CSV.");
        if (text.Lines().All(string.IsNullOrWhiteSpace))
            throw new InvalidDataException("it is empty.");
        return LibSvmStart().IsMatch(head) ? new(table: null, text) : new(() => DelimitedFile.Open(text, options), libSvm: null);
    }

    [GeneratedRegex("""\A\s*(\[\s*[\[{]|\{\s*"|<[?!]|<(html|table|head|body)\b|<[a-z][^,;\t|\n]*>\s*\n\s*<)|\A(\s*%.*\n)*\s*@relation\s""", RegexOptions.IgnoreCase | RegexOptions.NonBacktracking)]
    private static partial Regex Markup();

    // Comments and rows without features, then nothing but a label, if any, and index:value pairs.
    [GeneratedRegex(@"\A([ \t]*([-+]?[\d.]+[ \t]*)?(#.*)?\n)*[ \t]*([-+]?[\w.,+]+|\d+:[^\s:;]+)([ \t]+(qid|\d+):[^\s:;]+)+[ \t]*(#.*)?(\n|\z)", RegexOptions.NonBacktracking)]
    private static partial Regex LibSvmStart();
}
