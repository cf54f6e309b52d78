namespace Microsoft.ML.Snvrg.Data;

/// <summary>Finds a stored row's position in the view that it came from, some of whose rows were skipped.</summary>
internal sealed class RowPositions
{
    // Each stored row that follows a skipped one, and how many were skipped before it in all.
    private readonly List<int> _rows = [0];
    private readonly List<long> _skipped = [0];

    public long this[int row]
    {
        get
        {
            int found = _rows.BinarySearch(row);
            return row + _skipped[found >= 0 ? found : ~found - 1];
        }
    }

    /// <summary>Notes where the next stored row came from.</summary>
    public void Add(int row, long position)
    {
        if (position - row == _skipped[^1])
            return;
        if (row == 0)
        {
            _skipped[0] = position;
            return;
        }

        _rows.Add(row);
        _skipped.Add(position - row);
    }
}
