using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>
/// All of a store's rows on the device. The host remembers where each sparse row starts, so it knows the size of any
/// batch without asking the device.
/// </summary>
internal sealed class ResidentRows : IDisposable
{
    private readonly Backend _backend;
    private readonly RowFormat _format;
    private readonly RowPiece _all;
    private readonly long[] _starts = [];

    public ResidentRows(RowStore rows, RowFormat format, Backend backend)
    {
        (_backend, _format) = (backend, format);
        Tensor Reserve(ScalarType type, long length) => backend.Own(empty([length], type, backend.Device));
        _all = new RowPiece(
            Reserve(ScalarType.Float32, rows.Count),
            Reserve(ScalarType.Float32, rows.Count),
            Reserve(ScalarType.Float32, format.Entries),
            format.IsSparse ? Reserve(ScalarType.Int64, format.Entries) : null,
            format.IsSparse ? Reserve(ScalarType.Int64, rows.Count) : null);
        if (!format.IsSparse)
            return;

        _starts = new long[rows.Count + 1];
        for (int row = 0; row < rows.Count; row++)
            _starts[row + 1] = _starts[row] + format.EntriesOf(rows[row]);
    }

    public int EntriesOf(int row) => (int)(StartOf(row + 1) - StartOf(row));

    /// <summary>Stores a piece as the rows from <paramref name="start"/> on.</summary>
    public void Write(int start, RowPiece piece)
    {
        var place = Slice(start, start + (int)piece.Labels.NumberOfElements);
        place.Labels.copy_(piece.Labels);
        place.Weights.copy_(piece.Weights);
        place.Values.copy_(piece.Values);
        place.Columns?.copy_(piece.Columns!);
        place.Lengths?.copy_(piece.Lengths!);
    }

    /// <summary>A view of consecutive rows.</summary>
    public RowPiece Slice(int start, int end)
    {
        Tensor OfRows(Tensor all) => all.narrow(0, start, end - start);
        Tensor OfEntries(Tensor all) => all.narrow(0, StartOf(start), StartOf(end) - StartOf(start));
        bool sparse = _format.IsSparse;
        return new RowPiece(OfRows(_all.Labels), OfRows(_all.Weights), OfEntries(_all.Values), sparse ? OfEntries(_all.Columns!) : null, sparse ? OfRows(_all.Lengths!) : null);
    }

    public RowPiece Gather(ReadOnlySpan<int> rows)
    {
        var index = _backend.Upload(rows);
        Tensor labels = _all.Labels.index_select(0, index), weights = _all.Weights.index_select(0, index);
        if (!_format.IsSparse)
            return new RowPiece(labels, weights, _all.Values.view(-1, _format.Stride).index_select(0, index), null, null);

        // Entry k of the piece is entry k + shift of the whole, where the shift is that of its row.
        var shifts = Backend.Stage(ScalarType.Int64, rows.Length);
        var shift = shifts.Span<long>();
        long entries = 0;
        for (int i = 0; i < rows.Length; entries += EntriesOf(rows[i++]))
            shift[i] = _starts[rows[i]] - entries;

        var lengths = _all.Lengths!.index_select(0, index);
        var owners = RowPiece.OwnersOf(lengths, entries);
        var sources = _backend.Upload(shifts).index_select(0, owners).add_(Tensors.Sequence(0, entries, _backend.Device), Tensors.One);
        return new RowPiece(labels, weights, _all.Values.index_select(0, sources), _all.Columns!.index_select(0, sources), lengths) { Owners = owners };
    }

    public void Dispose()
    {
        foreach (var tensor in new[] { _all.Labels, _all.Weights, _all.Values, _all.Columns, _all.Lengths })
            _backend.Release(tensor);
    }

    private long StartOf(int row) => _format.IsSparse ? _starts[row] : (long)row * _format.Stride;
}
