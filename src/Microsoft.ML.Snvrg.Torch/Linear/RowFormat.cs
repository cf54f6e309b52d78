using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>How a store's rows are laid out as a <see cref="RowPiece"/>, and how many make one.</summary>
internal sealed class RowFormat
{
    /// <summary>A matrix product takes this many zeros in the time that indexing takes one entry.</summary>
    private const int ZerosWorthAnEntry = 8;

    private readonly Backend _backend;
    private readonly Layout _layout;

    public RowFormat(RowStore rows, Layout layout, Backend backend)
    {
        (_backend, _layout) = (backend, layout);
        long dense = (long)rows.Count * layout.Stride, sparse = rows.ValueCount + rows.Count;
        IsSparse = dense > ZerosWorthAnEntry * sparse;
        Entries = IsSparse ? sparse : dense;
        Bytes = IsSparse ? (12 * sparse) + (16L * rows.Count) : (4 * dense) + (8L * rows.Count);
    }

    public bool IsSparse { get; }

    public int Stride => _layout.Stride;

    /// <summary>The values of all rows on the device.</summary>
    public long Entries { get; }

    public long Bytes { get; }

    public int EntriesOf(Row row) => IsSparse ? row.Count + 1 : Stride;

    /// <summary>Where the piece that begins at <paramref name="start"/> ends. It has at least one row.</summary>
    public int EndOfPiece(int start, int count, Func<int, int> entriesAt)
    {
        if (!IsSparse)
            return start + Math.Clamp(_backend.PieceValues / Math.Max(Stride, _layout.Outputs), 1, count - start);

        // A sparse product holds a value for each entry and output.
        long room = (_backend.PieceValues / _layout.Outputs) - entriesAt(start);
        int end = start + 1;
        while (end < count && (room -= entriesAt(end)) >= 0)
            end++;
        return end;
    }

    /// <summary>Packs rows on the host and sends them to the device.</summary>
    public RowPiece Upload(int start, int end, Func<int, Row> rowAt)
    {
        int count = end - start, entries = 0;
        Tensor labels = Backend.Stage(ScalarType.Float32, count), weights = Backend.Stage(ScalarType.Float32, count);
        Span<float> label = labels.Span<float>(), weight = weights.Span<float>();
        for (int i = 0; i < count; i++)
        {
            var row = rowAt(start + i);
            (label[i], weight[i]) = (row.Label, row.Weight);
            entries += EntriesOf(row);
        }

        var values = Backend.Stage(ScalarType.Float32, entries);
        if (!IsSparse)
        {
            PackDense(start, end, rowAt, values.Span<float>());
            return new RowPiece(_backend.Upload(labels), _backend.Upload(weights), _backend.Upload(values), null, null);
        }

        Tensor columns = Backend.Stage(ScalarType.Int64, entries), lengths = Backend.Stage(ScalarType.Int64, count);
        PackSparse(start, rowAt, values.Span<float>(), columns.Span<long>(), lengths.Span<long>());
        return new RowPiece(_backend.Upload(labels), _backend.Upload(weights), _backend.Upload(values), _backend.Upload(columns), _backend.Upload(lengths));
    }

    private void PackDense(int start, int end, Func<int, Row> rowAt, Span<float> values)
    {
        values.Clear();
        for (int i = start; i < end; i++, values = values[Stride..])
        {
            rowAt(i).CopyTo(values[.._layout.Columns]);
            values[_layout.Bias] = 1;
        }
    }

    private void PackSparse(int start, Func<int, Row> rowAt, Span<float> values, Span<long> columns, Span<long> lengths)
    {
        for (int i = 0, next = 0; i < lengths.Length; i++)
        {
            var row = rowAt(start + i);
            row.Values.CopyTo(values[next..]);
            foreach (int column in row.Columns)
                columns[next++] = column;
            (values[next], columns[next], lengths[i]) = (1, _layout.Bias, row.Count + 1);
            next++;
        }
    }
}
