using System.Reflection;
using Parquet;
using Parquet.Schema;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Reads the flat columns of a Parquet file, one row group at a time. Its lines are its rows, counted from 1.</summary>
internal static class ParquetFile
{
    // pandas stores the labels of a frame's rows under this name.
    private const string PandasIndex = "__index_level_";

    public static RowSource Open(string path, ReadOptions options)
    {
        using FileStream file = File.OpenRead(path);
        ParquetReader reader = Wait(() => ParquetReader.CreateAsync(file));
        DataField[] fields = [.. Wait(() => Task.FromResult(reader.Schema)).Fields.OfType<DataField>().Where(IsFlat)];
        if (reader.Schema.Fields.Except(fields).Select(field => Wording.Quote(field.Name)).ToArray() is [_, ..] others)
            options.Notice($"Left out {Wording.List(others)}: lists, structures, bytes and pandas's row labels are not read.");
        if (fields.Length == 0)
            throw new InvalidDataException("it has no column of numbers, dates or text.");
        if (reader.RowGroups.Any(group => group.RowCount > Limits.MaxTrainingCells / fields.Length))
            throw new InvalidDataException($"a row group has more than the limit of {Limits.MaxTrainingCells:N0} cells. Write it with smaller row groups.");
        return new RowSource(Rows(path, options.Cancellation), reader.RowGroups.Sum(group => group.RowCount)) { Names = [.. fields.Select(field => field.Name)] };
    }

    private static bool IsFlat(DataField field) =>
        !field.IsArray && field.ClrType != typeof(byte[]) && field.ClrType != typeof(ReadOnlyMemory<byte>) && !field.Name.StartsWith(PandasIndex, StringComparison.Ordinal);

    private static IEnumerable<Row> Rows(string path, CancellationToken cancellation)
    {
        using FileStream file = File.OpenRead(path);
        ParquetReader reader = Wait(() => ParquetReader.CreateAsync(file));
        int line = 1;
        for (int index = 0; index < reader.RowGroupCount; index++)
        {
            using ParquetRowGroupReader group = reader.OpenRowGroupReader(index);
            Array[] columns = [.. reader.Schema.Fields.OfType<DataField>().Where(IsFlat).Select(field => Wait(() => ReadColumn(group, field)))];
            for (int row = 0; row < group.RowCount; row++)
            {
                cancellation.ThrowIfCancellationRequested();
                yield return new Row(line++, Array.ConvertAll(columns, column => Cells.Format(column.GetValue(row))));
            }
        }
    }

    private static async Task<Array> ReadColumn(ParquetRowGroupReader group, DataField field)
    {
        if (field.ClrType != typeof(string) && field.ClrType != typeof(ReadOnlyMemory<char>))
        {
            MethodInfo read = typeof(ParquetFile).GetMethod(nameof(ReadValues), BindingFlags.NonPublic | BindingFlags.Static)!;
            return await (Task<Array>)read.MakeGenericMethod(field.ClrType).Invoke(null, [group, field])!;
        }

        var text = new string?[group.RowCount];
        await group.ReadAsync(field, text.AsMemory());
        return text;
    }

    private static async Task<Array> ReadValues<T>(ParquetRowGroupReader group, DataField field)
        where T : struct
    {
        if (field.IsNullable)
        {
            var optional = new T?[group.RowCount];
            await group.ReadAsync(field, optional.AsMemory());
            return optional;
        }

        var values = new T[group.RowCount];
        await group.ReadAsync(field, values.AsMemory());
        return values;
    }

    // The library reports a damaged file through whatever exception its decoder meets.
    private static T Wait<T>(Func<Task<T>> read)
    {
        try
        {
            return read().GetAwaiter().GetResult();
        }
        catch (Exception e) when (e is not OutOfMemoryException)
        {
            throw new InvalidDataException($"the Parquet file is damaged, or uses what cannot be read here ({e.Message.Split('\n')[0].TrimEnd('.')}).", e);
        }
    }
}
