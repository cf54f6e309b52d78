namespace Microsoft.ML.Snvrg.Linear.Metrics;

/// <summary>
/// The rows of a rectangular or a lower-triangular matrix, end to end. Rows are padded with zeros to whole registers,
/// and their number with zero rows to whole groups; the rows of a group have one length.
/// </summary>
internal sealed class FactorRows
{
    public const int Group = 4;

    private readonly int[] _starts;

    private FactorRows(int rows, Func<int, int> length)
    {
        _starts = new int[((rows + Group - 1) / Group * Group) + 1];
        for (int k = 0; k < Count; k++)
            _starts[k + 1] = _starts[k] + Lanes.Pad(length(k));
        Values = new float[_starts[^1]];
    }

    public static FactorRows None { get; } = Rectangle(0, 0);

    public int Count => _starts.Length - 1;

    public float[] Values { get; }

    public Span<float> this[int row] => Values.AsSpan(_starts[row], Length(row));

    public static FactorRows Rectangle(int rows, int columns) => new(rows, _ => columns);

    public static FactorRows Triangle(int order) => new(order, row => row + 1);

    public int Start(int row) => _starts[row];

    public int Length(int row) => _starts[row + 1] - _starts[row];
}
