using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>Hands out a store's rows in pieces: from a copy on the device if that fits, and otherwise sent as they are needed.</summary>
internal sealed class RowFeed : IDisposable
{
    private readonly RowStore _rows;
    private readonly Action _poll;
    private readonly RowFormat _format;
    private readonly ResidentRows? _resident;

    public RowFeed(RowStore rows, Layout layout, Backend backend, Workspace workspace)
    {
        (_rows, _poll, _format) = (rows, workspace.Poll, new RowFormat(rows, layout, backend));
        if (rows.IsSpilled || !backend.HasRoomFor(_format.Bytes, workspace))
            return;

        using var scope = Backend.Enter();
        var resident = _resident = new ResidentRows(rows, _format, backend);
        Split(rows.Count, resident.EntriesOf, (start, end) => resident.Write(start, _format.Upload(start, end, row => rows[row])));
    }

    public int Count => _rows.Count;

    public bool IsSparse => _format.IsSparse;

    public bool IsResident => _resident is not null;

    /// <summary>Visits the pieces of a batch in order. A piece, and all that is computed from it, lasts for its visit.</summary>
    public void Visit(Batch batch, Action<RowPiece> visit)
    {
        if (_resident is { } resident)
            Split(batch.Count, i => resident.EntriesOf(batch[i]), (start, end) => visit(batch.IsWhole ? resident.Slice(start, end) : resident.Gather(batch.Rows[start..end])));
        else if (_rows.IsSpilled && batch.IsWhole)
            _rows.Scan(_poll, block => Send(block.Count, i => block[i], visit));
        else
            Send(batch.Count, i => _rows[batch[i]], visit);
    }

    public void Dispose() => _resident?.Dispose();

    private void Send(int count, Func<int, Row> rowAt, Action<RowPiece> visit) =>
        Split(count, i => _format.EntriesOf(rowAt(i)), (start, end) => visit(_format.Upload(start, end, rowAt)));

    private void Split(int count, Func<int, int> entriesAt, Action<int, int> visit)
    {
        for (int start = 0, end; start < count; start = end)
        {
            _poll();
            using var scope = NewDisposeScope();
            end = _format.EndOfPiece(start, count, entriesAt);
            visit(start, end);
        }
    }
}
