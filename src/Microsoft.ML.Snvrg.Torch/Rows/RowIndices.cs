using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Rows;

/// <summary>
/// Brings batches' row numbers to the device: those of an announced epoch in one upload, and any others as they are needed.
/// Sparse rows also get shifts: entry k of a batch is entry k + shift of all the rows, where the shift is that of its row.
/// </summary>
/// <param name="backend">The device.</param>
/// <param name="sparseStarts">Where each row's entries start, and where the last one's end, or null for dense rows.</param>
internal sealed class RowIndices(Backend backend, long[]? sparseStarts = null) : IDisposable
{
    // [lines, rows]: a line of row numbers and, for sparse rows, a line of shifts.
    private Tensor? _announced;

    private int Lines => sparseStarts is null ? 1 : 2;

    /// <inheritdoc cref="IGradientOracle{TVector}.Announce"/>
    public void Announce(ReadOnlySpan<Batch> batches)
    {
        Dispose();
        int total = 0;
        foreach (var batch in batches)
            total += batch.Rows.Length;
        if (total == 0)
            return;

        using var scope = Backend.Enter();
        var host = Backend.HostTensor(ScalarType.Int64, Lines, total);
        foreach (var batch in batches)
            Fill(host, batch.Offset!.Value, batch.Rows);
        _announced = backend.Upload(host).DetachFromDisposeScope();
    }

    /// <summary>
    /// The row numbers and the shifts, [lines, rows], of a part of a batch that is not whole, and the number k of the part's first entry.
    /// </summary>
    public (Tensor Lines, long FirstEntry) Of(in Batch batch, int start, int end)
    {
        if (batch.Offset is { } offset)
            return (_announced!.narrow(1, offset + start, end - start), EntriesOf(batch.Rows[..start]));

        var host = Backend.HostTensor(ScalarType.Int64, Lines, end - start);
        Fill(host, offset: 0, batch.Rows[start..end]);
        return (backend.Upload(host), 0);
    }

    /// <summary>The entries of these rows together, or 0 if they are dense.</summary>
    public long EntriesOf(ReadOnlySpan<int> rows)
    {
        long entries = 0;
        for (int i = 0; sparseStarts is not null && i < rows.Length; i++)
            entries += sparseStarts[rows[i] + 1] - sparseStarts[rows[i]];
        return entries;
    }

    public void Dispose()
    {
        _announced?.Dispose();
        _announced = null;
    }

    private void Fill(Tensor host, int offset, ReadOnlySpan<int> rows)
    {
        var lines = host.Span<long>();
        System.Numerics.Tensors.TensorPrimitives.ConvertChecked(rows, lines[offset..]);
        if (sparseStarts is null)
            return;

        var shifts = lines[((lines.Length / 2) + offset)..];
        long entries = 0;
        for (int i = 0; i < rows.Length; i++)
        {
            shifts[i] = sparseStarts[rows[i]] - entries;
            entries += sparseStarts[rows[i] + 1] - sparseStarts[rows[i]];
        }
    }
}
