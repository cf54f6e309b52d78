using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>A linear model's rows. Each gets a 1 in the bias's column, so the bias needs no code of its own.</summary>
internal sealed class LinearRows : HostRows
{
    /// <summary>Rows stay sparse if the dense layout would have over this many values for each entry. Chosen by hand.</summary>
    private const int MaxDenseValuesPerEntry = 8;

    private readonly RowStore _store;
    private readonly RowBlock? _block;
    private readonly Layout _layout;

    /// <param name="store">The rows, which as a whole decide the layout.</param>
    /// <param name="layout">The model's layout.</param>
    /// <param name="block">The only rows of the store to read, or null for all.</param>
    public LinearRows(RowStore store, Layout layout, RowBlock? block = null)
    {
        _store = store;
        _layout = layout;
        _block = block;
        long denseEntries = (long)store.Count * layout.Stride;
        long sparseEntries = store.ValueCount + store.Count;
        IsSparse = denseEntries > MaxDenseValuesPerEntry * sparseEntries;
        Entries = IsSparse ? sparseEntries : denseEntries;
    }

    public override int Count => _block?.Count ?? _store.Count;

    public override int Width => _layout.Stride;

    public override bool IsSparse { get; }

    public override bool IsSpilled => _block is null && _store.IsSpilled;

    public override long Entries { get; }

    public override int EntriesOf(int row) => IsSparse ? RowAt(row).Count + 1 : Width;

    public override void Scan(Action poll, Action<HostRows> visit) =>
        _store.Scan(poll, block => visit(new LinearRows(_store, _layout, block)));

    public override RowPiece Pack(in Batch batch, int start, int end)
    {
        long entries = 0;
        for (int i = start; i < end; i++)
            entries += EntriesOf(batch[i]);

        var piece = RowPiece.Allocate(end - start, entries, IsSparse, CPU);
        var labels = piece.Labels.Span<float>();
        var weights = piece.Weights.Span<float>();
        var values = piece.Values.Span<float>();
        var columns = IsSparse ? piece.Columns!.Span<long>() : default;
        var lengths = IsSparse ? piece.Lengths!.Span<long>() : default;
        for (int i = 0, next = 0; i < labels.Length; i++)
        {
            var row = RowAt(batch[start + i]);
            labels[i] = row.Label;
            weights[i] = row.Weight;
            if (IsSparse)
            {
                PackSparse(row, values[next..], columns[next..]);
                lengths[i] = row.Count + 1;
                next += row.Count + 1;
            }
            else
            {
                PackDense(row, values.Slice(i * Width, Width));
            }
        }

        return piece;
    }

    private Row RowAt(int row) => _block is { } block ? block[row] : _store[row];

    private void PackDense(Row row, Span<float> values)
    {
        values.Clear();
        row.CopyTo(values[.._layout.Columns]);
        values[_layout.Bias] = 1;
    }

    private void PackSparse(Row row, Span<float> values, Span<long> columns)
    {
        row.Values.CopyTo(values);
        int next = 0;
        foreach (int column in row.Columns)
            columns[next++] = column;
        values[next] = 1;
        columns[next] = _layout.Bias;
    }
}
