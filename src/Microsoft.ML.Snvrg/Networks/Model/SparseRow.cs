namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>One row's values that are not zero, and their columns. Its memory is reused from row to row.</summary>
internal sealed class SparseRow
{
    private int[] _columns = [];
    private float[] _values = [];

    public int Count { get; private set; }

    /// <summary>In ascending order.</summary>
    public ReadOnlySpan<int> Columns => _columns.AsSpan(0, Count);

    public ReadOnlySpan<float> Values => _values.AsSpan(0, Count);

    /// <summary>Empties the row, and makes room for so many entries.</summary>
    public void Reset(int capacity)
    {
        Count = 0;
        if (capacity <= _columns.Length)
            return;

        _columns = new int[Math.Max(capacity, 2 * _columns.Length)];
        _values = new float[_columns.Length];
    }

    /// <summary>Appends an entry, unless its value is zero.</summary>
    public void Add(int column, float value)
    {
        if (value == 0)
            return;

        _columns[Count] = column;
        _values[Count++] = value;
    }
}
