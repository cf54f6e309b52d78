using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Rows;

/// <summary>
/// All rows on the device. The host remembers where each sparse row starts, so it knows the size of any batch without
/// asking the device.
/// </summary>
internal sealed class ResidentRows : IDisposable
{
    private readonly Backend _backend;
    private readonly RowPiece _all;
    private readonly int _width;
    private readonly long _bytes;
    private readonly long[]? _sparseStarts;
    private readonly RowIndices _indices;

    public ResidentRows(HostRows rows, Backend backend)
    {
        _backend = backend;
        _width = rows.Width;
        _bytes = rows.DeviceBytes;
        _all = RowPiece.Allocate(rows.Count, rows.Entries, rows.IsSparse, backend.Device).Map(part => part.DetachFromDisposeScope());
        _sparseStarts = rows.IsSparse ? SparseStarts(rows) : null;
        _indices = new RowIndices(backend, _sparseStarts);
    }

    public int EntriesOf(int row) => (int)(StartOf(row + 1) - StartOf(row));

    /// <summary>Stores a piece as the rows from <paramref name="start"/> on.</summary>
    public void Write(int start, RowPiece piece)
    {
        foreach (var (destination, source) in Slice(start, start + piece.Count).Parts.Zip(piece.Parts))
            destination.copy_(source);
    }

    /// <summary>A view of consecutive rows.</summary>
    public RowPiece Slice(int start, int end)
    {
        Tensor? OfRows(Tensor? all) => all?.narrow(0, start, end - start);
        Tensor? OfEntries(Tensor? all) => all?.narrow(0, StartOf(start), StartOf(end) - StartOf(start));
        return new RowPiece(
            OfRows(_all.Labels)!, OfRows(_all.Weights)!, OfEntries(_all.Values)!, OfEntries(_all.Columns), OfRows(_all.Lengths));
    }

    /// <inheritdoc cref="IGradientOracle{TVector}.Announce"/>
    public void Announce(ReadOnlySpan<Batch> batches) => _indices.Announce(batches);

    /// <summary>A copy of a part of a batch that is not whole.</summary>
    public RowPiece Gather(in Batch batch, int start, int end)
    {
        var (lines, firstEntry) = _indices.Of(batch, start, end);
        var index = lines[0];
        var labels = _all.Labels.index_select(0, index);
        var weights = _all.Weights.index_select(0, index);
        if (_sparseStarts is null)
            return new RowPiece(labels, weights, _all.Matrix.index_select(0, index).view(-1));

        long entries = _indices.EntriesOf(batch.Rows[start..end]);
        var lengths = _all.Lengths!.index_select(0, index);
        var rowOfEntry = RowPiece.ExpandLengths(lengths, entries);
        var sources = lines[1].index_select(0, rowOfEntry).add_(Tensors.Sequence(firstEntry, entries, _backend.Device), Tensors.One);
        return new RowPiece(labels, weights, _all.Values.index_select(0, sources), _all.Columns!.index_select(0, sources), lengths)
        {
            RowOfEntry = rowOfEntry,
        };
    }

    public void Dispose()
    {
        Array.ForEach(_all.Parts, part => part.Dispose());
        _indices.Dispose();
        _backend.Memory.Freed(_bytes);
    }

    private static long[] SparseStarts(HostRows rows)
    {
        long[] starts = new long[rows.Count + 1];
        for (int row = 0; row < rows.Count; row++)
            starts[row + 1] = starts[row] + rows.EntriesOf(row);
        return starts;
    }

    private long StartOf(int row) => _sparseStarts?[row] ?? ((long)row * _width);
}
