using System.IO.Compression;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A user's file or folder of parts, whose format is told by its content and not by its name.</summary>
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
        Part[] parts = Directory.Exists(path) ? Part.InFolder(path)
            : File.Exists(path) ? [new(path, [])]
            : File.Exists(path + ".gz") ? [new(path + ".gz", [])]
            : throw new FileNotFoundException($"There is no file '{path}'.", path);
        if (parts.Length == 0)
            throw new ArgumentException($"'{path}' is a folder without the parts of a table, and the model was not trained on pictures.");

        try
        {
            return read(Open(parts, options));
        }
        catch (InvalidDataException e)
        {
            throw new InvalidDataException($"Cannot read '{path}': {e.Message}", e);
        }
    }

    public RowSource Rows() => _table?.Invoke() ?? throw new InvalidDataException("it is a LIBSVM file, where a table is needed.");

    // Otherwise GZipStream reads a file that was cut short as a shorter file.
    // .NET reads the switch once, before it unpacks anything, a model included.
    [ModuleInitializer]
    internal static void RequireWholeGzipFiles() => AppContext.SetSwitch("System.IO.Compression.UseStrictValidation", true);

    private static InputFile Open(Part[] parts, ReadOptions options)
    {
        string path = parts[0].Location;
        byte[] start = new byte[4], end = new byte[4];
        using (var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite))
        {
            if (!file.CanSeek)
                throw new InvalidDataException("it is a pipe, and has to be read more than once. Save it as a file.");
            file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
            file.Position = Math.Max(0, file.Length - end.Length);
            file.ReadAtLeast(end, end.Length, throwOnEndOfStream: false);
        }

        if (parts.Length == 1 && start is [(byte)'P', (byte)'K', 3, 4] or [0xd0, 0xcf, 0x11, 0xe0])
            return new(() => ExcelFile.Open(path, options), libSvm: null);
        if (options.Sheet is not null)
            throw new InvalidDataException("it is not a workbook, so leave out --sheet.");
        if (start.AsSpan().SequenceEqual("PARE"u8) && end.AsSpan().SequenceEqual(start))
            throw new InvalidDataException("the Parquet file is encrypted. Write a copy that is not.");
        if (start.AsSpan().SequenceEqual("PAR1"u8) || (parts.Length > 1 && Part.IsParquet(path)))
            return new(() => ParquetTable.Open(parts, options), libSvm: null);
        if (parts[0].Keys.Count > 0)
            throw new InvalidDataException("its subfolders stand for a column, which only Parquet is read with. Write it as Parquet.");

        Stream OpenContent(Part part) => start is [0x1f, 0x8b, ..]
            ? new GZipStream(File.OpenRead(part.Location), CompressionMode.Decompress)
            : File.OpenRead(part.Location);
        var text = TextFile.Open([.. parts.Select(part => (Func<Stream>)(() => OpenContent(part)))], options);
        int length = 0;
        string head = string.Join('\n', text.Lines().TakeWhile(line => (length += line.Length + 1) - line.Length < SniffedCharacters));
        if (Markup().IsMatch(head))
            throw new InvalidDataException("it is JSON, XML, HTML or ARFF. Save the table as CSV.");
        if (text.Lines().All(string.IsNullOrWhiteSpace))
            throw new InvalidDataException("it is empty.");
        return LibSvmStart().IsMatch(head) ? new(table: null, text) : new(() => DelimitedFile.Open(text, options), libSvm: null);
    }

    [GeneratedRegex(
        """\A\s*(\[\s*[\[{]|\{\s*"|<[?!]|<(html|table|head|body)\b|<[a-z][^,;\t|\n]*>\s*\n\s*<)|\A(\s*%.*\n)*\s*@relation\s""",
        RegexOptions.IgnoreCase | RegexOptions.NonBacktracking)]
    private static partial Regex Markup();

    // Comments and rows without features, then nothing but a label, if any, and index:value pairs.
    [GeneratedRegex(
        @"\A([ \t]*([-+]?[\d.]+[ \t]*)?(#.*)?\n)*[ \t]*([-+]?[\w.,+]+|\d+:[^\s:;]+)([ \t]+(qid|\d+):[^\s:;]+)+[ \t]*(#.*)?(\n|\z)",
        RegexOptions.NonBacktracking)]
    private static partial Regex LibSvmStart();
}
