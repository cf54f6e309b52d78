using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Cli.Problems;

internal abstract record ArrayColumn(string Name, DataViewType Type)
{
    public DataViewSchema.Annotations? Annotations { get; init; }

    /// <summary>Every number in the column, with NaN for a missing one. Text has none.</summary>
    public IEnumerable<float> Numbers => this switch
    {
        ArrayColumn<float> numbers => numbers.Values,
        ArrayColumn<VBuffer<float>> vectors => vectors.Values.SelectMany(vector => vector.DenseValues()),
        _ => [],
    };

    /// <summary>For each row, whether its value or a part of it is missing.</summary>
    public IEnumerable<bool> Gaps => this switch
    {
        ArrayColumn<float> numbers => numbers.Values.Select(float.IsNaN),
        ArrayColumn<VBuffer<float>> vectors => vectors.Values.Select(vector => vector.GetValues().Contains(float.NaN)),
        ArrayColumn<ReadOnlyMemory<char>> texts => texts.Values.Select(text => text.IsEmpty),
        _ => [],
    };

    public abstract Delegate CreateGetter(Func<int> currentRow);

    /// <summary>A column of the values at these rows, in this order.</summary>
    public abstract ArrayColumn Select(int[] rows);

    /// <summary>A column of these values, and then those of others of the same type.</summary>
    public abstract ArrayColumn Concat(IEnumerable<ArrayColumn> others);
}

internal sealed record ArrayColumn<T>(string Name, DataViewType Type, T[] Values) : ArrayColumn(Name, Type)
{
    // The caller owns a vector that it is given, and may write over it.
    public override Delegate CreateGetter(Func<int> currentRow) => Values is VBuffer<float>[] vectors
        ? new ValueGetter<VBuffer<float>>((ref value) => vectors[currentRow()].CopyTo(ref value))
        : new ValueGetter<T>((ref value) => value = Values[currentRow()]);

    public override ArrayColumn Select(int[] rows) => this with { Values = Array.ConvertAll(rows, row => Values[row]) };

    public override ArrayColumn Concat(IEnumerable<ArrayColumn> others) =>
        this with { Values = [.. Values, .. others.SelectMany(other => ((ArrayColumn<T>)other).Values)] };
}

/// <summary>Shows ML.NET some rows of columns that are known only at run time, where LoadFromEnumerable would need a class.</summary>
internal sealed class ArrayDataView(ArrayColumn[] columns, int[] rows) : IDataView
{
    public ArrayDataView(ArrayColumn[] columns, int count)
        : this(columns, [.. Enumerable.Range(0, count)])
    {
    }

    public DataViewSchema Schema { get; } = SchemaOf(columns);

    public bool CanShuffle => false;

    public static DataViewSchema SchemaOf(IEnumerable<ArrayColumn> columns)
    {
        var builder = new DataViewSchema.Builder();
        foreach (ArrayColumn column in columns)
            builder.AddColumn(column.Name, column.Type, column.Annotations);
        return builder.ToSchema();
    }

    public long? GetRowCount() => rows.Length;

    public DataViewRowCursor GetRowCursor(IEnumerable<DataViewSchema.Column> columnsNeeded, Random? rand = null) =>
        new Cursor(Schema, columns, rows);

    public DataViewRowCursor[] GetRowCursorSet(IEnumerable<DataViewSchema.Column> columnsNeeded, int n, Random? rand = null) =>
        [GetRowCursor(columnsNeeded)];

    private sealed class Cursor(DataViewSchema schema, ArrayColumn[] columns, int[] rows) : DataViewRowCursor
    {
        private int _position = -1;

        public override DataViewSchema Schema => schema;

        public override long Position => _position < rows.Length ? _position : -1;

        public override long Batch => 0;

        public override bool MoveNext() => _position < rows.Length && ++_position < rows.Length;

        public override bool IsColumnActive(DataViewSchema.Column column) => true;

        public override ValueGetter<TValue> GetGetter<TValue>(DataViewSchema.Column column) =>
            (ValueGetter<TValue>)columns[column.Index].CreateGetter(() => rows[_position]);

        public override ValueGetter<DataViewRowId> GetIdGetter() => (ref id) => id = new DataViewRowId((ulong)_position, 0);
    }
}
