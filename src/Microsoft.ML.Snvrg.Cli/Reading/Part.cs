using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A file that holds some or all of a table's rows.</summary>
/// <param name="Location">The file's path.</param>
/// <param name="Keys">The cells that folders such as <c>year=2024</c> give to all of its rows.</param>
internal sealed record Part(string Location, OrderedDictionary<string, string> Keys)
{
    // Hive's name for the folder of the rows that have no value.
    private const string NoKey = "__HIVE_DEFAULT_PARTITION__";

    private static readonly string[] TransactionLogs = ["_delta_log", ".hoodie"];

    /// <summary>The parts of a table that Spark, Hive or Arrow wrote as a folder, in order. None if the folder has pictures.</summary>
    public static Part[] InFolder(string folder)
    {
        if (!Directory.Exists(folder) || Files(folder).Any(PictureFolder.IsPicture))
            return [];

        string[] parquet = [.. Files(folder).Where(IsParquet)];
        if (parquet.Length > 0 && TransactionLogs.Any(log => Directory.Exists(Path.Combine(folder, log))))
        {
            throw new InvalidDataException(
                $"'{folder}' is a Delta or Hudi table, whose files also hold rows that were deleted. Export it as plain Parquet.");
        }

        IEnumerable<string> parts = parquet.Length > 0
            ? parquet
            : Files(folder).Where(file => Name(file).StartsWith("part-", StringComparison.Ordinal));
        return [.. parts.Select(file => new Part(file, KeysOf(Path.GetRelativePath(folder, file))))];
    }

    /// <summary>Whether the file starts as Parquet does, or is named so and therefore a damaged one.</summary>
    public static bool IsParquet(string file)
    {
        using FileStream stream = File.OpenRead(file);
        Span<byte> start = stackalloc byte[4];
        stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        return start.SequenceEqual("PAR1"u8) || file.EndsWith(".parquet", StringComparison.OrdinalIgnoreCase);
    }

    // Writers hide their checksums and logs behind a point or an underscore. A link may lead back to a folder above it.
    private static IEnumerable<string> Files(string folder) => Directory.GetFileSystemEntries(folder).Order(StringComparer.Ordinal)
        .Where(path => Name(path)[0] is not ('.' or '_') || Name(path).Contains('='))
        .SelectMany(path => !Directory.Exists(path) ? [path] : new DirectoryInfo(path).LinkTarget is null ? Files(path) : []);

    private static string Name(string path) => Path.GetFileName(path);

    private static OrderedDictionary<string, string> KeysOf(string relativePath)
    {
        OrderedDictionary<string, string> keys = [];
        foreach (string folder in relativePath.Split(Path.DirectorySeparatorChar).SkipLast(1))
        {
            if (folder.Split('=', 2) is [string name, string value])
                keys[Uri.UnescapeDataString(name)] = value == NoKey ? "" : Uri.UnescapeDataString(value);
        }

        return keys;
    }
}
