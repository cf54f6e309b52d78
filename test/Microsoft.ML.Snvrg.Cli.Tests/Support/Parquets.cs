using Apache.Arrow;
using Apache.Arrow.Types;
using ParquetSharp;
using ParquetSharp.Arrow;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Writes Parquet files.</summary>
internal static class Parquets
{
    public static void Write(string path, params (string Name, IArrowArray Values)[] columns) => Write(path, builder => builder, columns);

    public static void Write(
        string path, Func<WriterPropertiesBuilder, WriterPropertiesBuilder> configure, params (string Name, IArrowArray Values)[] columns)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path)));
        var schema = new Schema(columns.Select(column => new Field(column.Name, column.Values.Data.DataType, nullable: true)), null);
        using var builder = new WriterPropertiesBuilder();
        using WriterProperties properties = configure(builder).Build();
        using var arrowBuilder = new ArrowWriterPropertiesBuilder();
        using ArrowWriterProperties arrow = arrowBuilder.StoreSchema().Build();
        using var writer = new FileWriter(path, schema, properties, arrow);
        writer.WriteRecordBatch(new RecordBatch(schema, columns.Select(column => column.Values), columns[0].Values.Length));
        writer.Close();
    }

    public static IArrowArray Of(params IEnumerable<double?> values) =>
        values.Aggregate(new DoubleArray.Builder(), (array, value) => array.Append(value)).Build();

    public static IArrowArray Of(params IEnumerable<long?> values) =>
        values.Aggregate(new Int64Array.Builder(), (array, value) => array.Append(value)).Build();

    public static IArrowArray Of(params IEnumerable<bool?> values) =>
        values.Aggregate(new BooleanArray.Builder(), (array, value) => array.NullableAppend(value)).Build();

    public static IArrowArray Of(params IEnumerable<string> values) =>
        values.Aggregate(new StringArray.Builder(), (array, value) => array.Append(value)).Build();

    /// <summary>Counts of a unit of time, as moments, times of day or durations.</summary>
    public static IArrowArray Of(TimeBasedType type, params IEnumerable<long?> counts)
    {
        ArrayData data = Of(counts).Data;
        return ArrowArrayFactory.BuildArray(new ArrayData(type, data.Length, data.NullCount, 0, data.Buffers));
    }

    public static long? Microseconds(DateTime? moment) => Microseconds(moment - DateTime.UnixEpoch);

    public static long? Microseconds(TimeSpan? span) => span?.Ticks / TimeSpan.TicksPerMicrosecond;
}
