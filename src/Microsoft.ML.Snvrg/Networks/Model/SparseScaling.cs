using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// A <see cref="Scaling"/> for rows that are mostly zeros. Centring would make them dense, so a scaled row is split into a
/// baseline, which all rows share, and its differences from that, which are as sparse as the row was. It is immutable.
/// </summary>
internal sealed class SparseScaling
{
    /// <summary>
    /// A difference from a larger baseline would lose digits. Derived: a zero lies further than this from a standardised column's
    /// mean only if fewer than one row in 16 holds it, so such a column is dense anyway.
    /// </summary>
    private const float MaxBaseline = 4;

    private readonly Scaling _scaling;
    private readonly bool[] _isCompressed;

    // The columns that have an entry in every row, and a baseline of zero.
    private readonly int[] _denseColumns;

    public SparseScaling(Scaling scaling)
    {
        _scaling = scaling;
        Baseline = new float[scaling.InputOffsets.Length];
        scaling.ScaleInputs(Baseline, Baseline);
        _denseColumns = [.. Enumerable.Range(0, Baseline.Length).Where(column => Math.Abs(Baseline[column]) > MaxBaseline)];
        foreach (int column in _denseColumns)
            Baseline[column] = 0;

        _isCompressed = new bool[Baseline.Length];
        foreach (int column in scaling.CompressedInputs)
            _isCompressed[column] = true;
    }

    /// <summary>For each column, the input of a row that has no entry there.</summary>
    public float[] Baseline { get; }

    /// <param name="features">Finite values. Any that are zero make no difference.</param>
    /// <param name="columns">Their columns, in ascending order.</param>
    /// <param name="scaled">Receives the row.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void ScaleInputs(ReadOnlySpan<float> features, ReadOnlySpan<int> columns, SparseRow scaled)
    {
        scaled.Reset(features.Length + _denseColumns.Length);
        int next = 0;
        foreach (int dense in _denseColumns)
        {
            for (; next < columns.Length && columns[next] < dense; next++)
                Add(columns[next], features[next], scaled);
            bool isGiven = next < columns.Length && columns[next] == dense;
            Add(dense, isGiven ? features[next++] : 0, scaled);
        }

        for (; next < columns.Length; next++)
            Add(columns[next], features[next], scaled);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Add(int column, float feature, SparseRow scaled)
    {
        float input = (feature - _scaling.InputOffsets[column]) * _scaling.InputScales[column];
        scaled.Add(column, (_isCompressed[column] ? Scaling.Compress(input) : input) - Baseline[column]);
    }
}
