using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Torch.Scoring;

/// <summary>Gives the rows of another cursor, which it reads a block at a time, so that the whole block can be looked at.</summary>
internal sealed class ReadAheadCursor : DataViewRowCursor
{
    private readonly DataViewRowCursor _source;
    private readonly Dictionary<int, IBuffer> _columns = [];
    private readonly ValueBuffer<DataViewRowId> _ids;
    private readonly Dictionary<int, Action> _listeners = [];
    private readonly int _capacity;
    private long _position = -1;
    private bool _sourceHasEnded;

    /// <param name="source">The rows. It is disposed with this.</param>
    /// <param name="columns">Its active columns.</param>
    /// <param name="capacity">The most rows in a block.</param>
    public ReadAheadCursor(DataViewRowCursor source, IEnumerable<DataViewSchema.Column> columns, int capacity)
    {
        _source = source;
        _capacity = capacity;
        _ids = new ValueBuffer<DataViewRowId>(source.GetIdGetter());
        foreach (var column in columns)
        {
            var type = column.Type is VectorDataViewType vector
                ? typeof(VectorBuffer<>).MakeGenericType(vector.ItemType.RawType)
                : typeof(ValueBuffer<>).MakeGenericType(column.Type.RawType);
            _columns[column.Index] = (IBuffer)Activator.CreateInstance(type, source, column)!;
        }
    }

    private interface IBuffer
    {
        /// <summary>Stores the source's present value as this row of the block.</summary>
        void Store(int row);
    }

    /// <summary>The rows in the present block.</summary>
    public int BlockCount { get; private set; }

    /// <summary>The present row's place in its block.</summary>
    public int RowInBlock { get; private set; }

    public override long Position => _position;

    public override long Batch => 0;

    public override DataViewSchema Schema => _source.Schema;

    /// <summary>Calls <paramref name="listener"/> whenever a getter of this column, made after this call, has run.</summary>
    public void OnRead(DataViewSchema.Column column, Action listener) => _listeners[column.Index] = listener;

    /// <summary>The value in any row of the block, which must not be changed.</summary>
    public TValue Peek<TValue>(DataViewSchema.Column column, int row) => ((ValueBuffer<TValue>)_columns[column.Index])[row];

    public override bool MoveNext()
    {
        if (++RowInBlock >= BlockCount)
            ReadBlock();
        _position = BlockCount > 0 ? _position + 1 : -1;
        return BlockCount > 0;
    }

    public override bool IsColumnActive(DataViewSchema.Column column) => _columns.ContainsKey(column.Index);

    public override ValueGetter<TValue> GetGetter<TValue>(DataViewSchema.Column column) =>
        _columns.GetValueOrDefault(column.Index) is ValueBuffer<TValue> buffer
            ? GetterOf(buffer, _listeners.GetValueOrDefault(column.Index))
            : throw new InvalidOperationException($"The cursor has no active column '{column.Name}' of type {typeof(TValue)}.");

    public override ValueGetter<DataViewRowId> GetIdGetter() => GetterOf(_ids, listener: null);

    protected override void Dispose(bool disposing)
    {
        if (disposing)
            _source.Dispose();
        base.Dispose(disposing);
    }

    private ValueGetter<TValue> GetterOf<TValue>(ValueBuffer<TValue> buffer, Action? listener) => (ref TValue value) =>
    {
        if (_position < 0)
            throw new InvalidOperationException("The cursor is on no row. Call MoveNext first.");
        buffer.CopyTo(RowInBlock, ref value);
        listener?.Invoke();
    };

    private void ReadBlock()
    {
        RowInBlock = 0;
        BlockCount = 0;
        while (BlockCount < _capacity && !_sourceHasEnded && _source.MoveNext())
        {
            _ids.Store(BlockCount);
            foreach (var buffer in _columns.Values)
                buffer.Store(BlockCount);
            BlockCount++;
        }

        _sourceHasEnded = BlockCount < _capacity;
    }

    private class ValueBuffer<T>(ValueGetter<T> getter) : IBuffer
    {
        private readonly List<T> _values = [];

        public ValueBuffer(DataViewRowCursor source, DataViewSchema.Column column)
            : this(source.GetGetter<T>(column))
        {
        }

        /// <summary>Whether the source may write over an old value. It may not if that was handed out, as an image is.</summary>
        protected virtual bool IsCopiedOut => false;

        public T this[int row] => _values[row];

        public void Store(int row)
        {
            if (row == _values.Count)
                _values.Add(default!);
            var value = IsCopiedOut ? _values[row] : default!;
            getter(ref value);
            _values[row] = value;
        }

        public virtual void CopyTo(int row, ref T value) => value = _values[row];
    }

    private sealed class VectorBuffer<T>(DataViewRowCursor source, DataViewSchema.Column column) : ValueBuffer<VBuffer<T>>(source, column)
    {
        protected override bool IsCopiedOut => true;

        public override void CopyTo(int row, ref VBuffer<T> value) => this[row].CopyTo(ref value);
    }
}
