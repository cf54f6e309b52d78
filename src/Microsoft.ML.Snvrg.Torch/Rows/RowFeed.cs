using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Rows;

/// <summary>
/// Hands out rows on the device, for every model: from a resident copy if there is one, and otherwise uploaded as they are needed.
/// </summary>
/// <param name="rows">The rows.</param>
/// <param name="backend">The device.</param>
/// <param name="poll">Called before each piece of a visit. It may throw.</param>
internal sealed class RowFeed(HostRows rows, Backend backend, Action poll) : IDisposable
{
    private ResidentRows? _resident;

    public int Count => rows.Count;

    public bool IsSparse => rows.IsSparse;

    public bool IsResident => _resident is not null;

    /// <summary>Only resident rows are picked by number on the device, and only on a GPU does an upload cost anything.</summary>
    public bool WantsBatchesAhead => IsResident && backend.IsGpu;

    /// <summary>A feed that has copied all its rows to the device, if there is room for them beside a model of this dimension.</summary>
    public static RowFeed ResidentIfRoom(HostRows rows, int dimension, Backend backend, Workspace workspace)
    {
        var feed = new RowFeed(rows, backend, workspace.Poll);
        if (!rows.IsSpilled && backend.TryPlaceRows(rows.DeviceBytes, dimension, workspace))
            feed.MakeResident();
        return feed;
    }

    /// <inheritdoc cref="IGradientOracle{TVector}.Announce"/>
    public void Announce(ReadOnlySpan<Batch> batches) => _resident?.Announce(batches);

    /// <summary>The batch's rows from <paramref name="start"/> up to <paramref name="end"/>. They must not be changed.</summary>
    public RowPiece Take(in Batch batch, int start, int end)
    {
        if (_resident is null)
            return rows.Pack(batch, start, end).Map(backend.Upload);
        return batch.IsWhole ? _resident.Slice(start, end) : _resident.Gather(batch, start, end);
    }

    /// <summary>Visits the pieces of a batch in order. A piece, and all that is computed from it, lasts for its visit.</summary>
    /// <param name="batch">The rows.</param>
    /// <param name="outputs">The values that a visit computes for each dense row, or for each sparse entry.</param>
    /// <param name="visit">Receives each piece.</param>
    public void Visit(Batch batch, int outputs, Action<RowPiece> visit)
    {
        if (rows.IsSpilled && batch.IsWhole)
        {
            rows.Scan(poll, block => new RowFeed(block, backend, poll).Visit(Batch.Whole(block.Count), outputs, visit));
            return;
        }

        for (int start = 0, end; start < batch.Count; start = end)
        {
            poll();
            using var scope = NewDisposeScope();
            end = EndOfPiece(batch, start, outputs);
            visit(Take(batch, start, end));
        }
    }

    public void Dispose() => backend.Release(_resident);

    private void MakeResident()
    {
        using var scope = Backend.Enter();
        ResidentRows resident;
        try
        {
            resident = backend.Own(new ResidentRows(rows, backend));
        }
        catch (ExternalException error) when (error.Message.Contains("out of memory", StringComparison.Ordinal))
        {
            // Another program took the room since the driver was asked.
            return;
        }

        int written = 0;
        Visit(Batch.Whole(Count), outputs: 1, piece =>
        {
            resident.Write(written, piece);
            written += piece.Count;
        });
        _resident = resident;
    }

    /// <summary>Where the piece that begins at <paramref name="start"/> ends. It has at least one row.</summary>
    private int EndOfPiece(in Batch batch, int start, int outputs)
    {
        if (!rows.IsSparse)
            return start + Math.Clamp(backend.PieceValues / Math.Max(rows.Width, outputs), 1, batch.Count - start);

        long room = (backend.PieceValues / outputs) - EntriesOf(batch[start]);
        int end = start + 1;
        while (end < batch.Count && (room -= EntriesOf(batch[end])) >= 0)
            end++;
        return end;
    }

    private int EntriesOf(int row) => _resident?.EntriesOf(row) ?? rows.EntriesOf(row);
}
