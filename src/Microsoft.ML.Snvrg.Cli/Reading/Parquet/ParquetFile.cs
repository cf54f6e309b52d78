using Apache.Arrow;
using Apache.Arrow.Ipc;
using Apache.Arrow.Types;
using ParquetSharp;
using ParquetSharp.Arrow;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A column of a Parquet file. The fields of a structure are columns of their own, named as in <c>address.city</c>.</summary>
/// <param name="Name">Its name.</param>
/// <param name="Leaf">Its index among the columns that the file stores.</param>
/// <param name="Type">What it holds.</param>
internal sealed record ParquetColumn(string Name, int Leaf, IArrowType Type);

/// <summary>One Parquet file, through Arrow's own reader.</summary>
internal sealed class ParquetFile : IDisposable
{
    // pandas stores the labels of a frame's rows under this name.
    private const string PandasIndex = "__index_level_";

    // A batch of all the columns has about this many cells, whatever the size of a row group. Chosen by hand.
    private const int BatchCells = 100_000;
    private const int MinBatchRows = 100;

    private readonly FileReader _reader;
    private readonly bool _firstRules;

    public ParquetFile(string path, ReadOptions options)
    {
        _firstRules = options.UnderFirstRules;
        try
        {
            using ReaderProperties properties = ReaderProperties.GetDefaultReaderProperties();
            properties.EnableBufferedStream();
            properties.EnablePageChecksumVerification();
            using var footer = new ParquetFileReader(path, properties);

            // Some writers leave the file's own count of rows at 0.
            for (int index = 0; index < footer.FileMetaData.NumRowGroups; index++)
            {
                using RowGroupReader group = footer.RowGroup(index);
                RowCount += group.MetaData.NumRows;
            }

            using ArrowReaderProperties arrow = ArrowReaderProperties.GetDefault();
            arrow.BatchSize = Math.Max(MinBatchRows, BatchCells / Math.Max(1, footer.FileMetaData.NumColumns));
            arrow.PreBuffer = false;

            // In nanoseconds, Spark's timestamps would wrap round outside the years 1677 to 2262.
            arrow.CoerceInt96TimestampUnit = Apache.Arrow.Types.TimeUnit.Microsecond;
            _reader = new FileReader(path, properties, arrow);
            Columns = [.. _reader.SchemaManifest.SchemaFields.SelectMany(field => Flatten(field, "", footer.FileMetaData.Schema))
                .Where(column => !column.Name.StartsWith(PandasIndex, StringComparison.Ordinal))];
        }
        catch (Exception e) when (IsFault(e))
        {
            _reader?.Dispose();
            throw new InvalidDataException($"the Parquet file is damaged, or uses what cannot be read here ({Cause(e)}).", e);
        }
        catch (DllNotFoundException e)
        {
            throw new InvalidDataException("Arrow's reader of Parquet does not load on this system. Save the table as CSV.", e);
        }
    }

    public ParquetColumn[] Columns { get; }

    public long RowCount { get; }

    public void Dispose() => _reader.Dispose();

    /// <summary>
    /// The rows of some columns, given in the file's order. A fault is an InvalidDataException, whose message is the cause.
    /// </summary>
    public IEnumerable<string[]> Rows(ParquetColumn[] columns)
    {
        using IArrowArrayStream batches = Guard(
            () => _reader.GetRecordBatchReader(rowGroups: null, [.. columns.Select(column => column.Leaf)]));
        long count = 0;
        for (; Guard(() => NextBatch(batches)) is string[][] rows; count += rows.Length)
        {
            foreach (string[] row in rows)
                yield return row;
        }

        if (count != RowCount)
            throw new InvalidDataException($"it has {count:N0} values for {RowCount:N0} rows");
    }

    private string[][]? NextBatch(IArrowArrayStream batches)
    {
        using RecordBatch? batch = batches.ReadNextRecordBatchAsync().AsTask().GetAwaiter().GetResult();
        if (batch is null)
            return null;
        Func<int, string>[] columns = [.. batch.Arrays.SelectMany(array => ArrowCells.Columns(array, _firstRules))];
        return [.. Enumerable.Range(0, batch.Length).Select(row => System.Array.ConvertAll(columns, cell => cell(row)))];
    }

    private static IEnumerable<ParquetColumn> Flatten(SchemaField stored, string prefix, SchemaDescriptor schema)
    {
        Field field = stored.Field;
        if (field.DataType is StructType)
            return stored.Children.SelectMany(child => Flatten(child, $"{prefix}{field.Name}.", schema));

        // Arrow shows Parquet's own type for a duration, which DuckDB writes, as bytes.
        int leaf = (stored.Children is [SchemaField item] ? item : stored).ColumnIndex;
        using LogicalType? logical = field.DataType.TypeId == ArrowTypeId.FixedSizedBinary ? schema.Column(leaf).LogicalType : null;
        return [new ParquetColumn(prefix + field.Name, leaf, logical is IntervalLogicalType ? DurationType.Millisecond : field.DataType)];
    }

    private static T Guard<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception e) when (IsFault(e))
        {
            throw new InvalidDataException(Cause(e), e);
        }
    }

    // Arrow reports a damaged file through whatever exception its decoder meets, a plain Exception included.
    private static bool IsFault(Exception e) => e is not (OutOfMemoryException or DllNotFoundException);

    private static string Cause(Exception e) =>
        (e is ParquetException native ? native.Message[(native.Message.IndexOf("(message: '", StringComparison.Ordinal) + 1)..] : e.Message)
            .Replace("message: '", "").Split('\n')[0].TrimEnd('.', '\'', ')', ' ');
}
