using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Rows;

/// <summary>
/// Some rows as tensors: a batch, or as much of one as is computed at once.
/// <code>
/// both:    Labels [rows], Weights [rows]
/// dense:   Values [rows · width]
/// sparse:  Values [entries], Columns [entries], Lengths [rows]
/// </code>
/// </summary>
internal sealed class RowPiece(Tensor labels, Tensor weights, Tensor values, Tensor? columns = null, Tensor? lengths = null)
{
    public Tensor Labels => labels;

    public Tensor Weights => weights;

    public Tensor Values => values;

    public Tensor? Columns => columns;

    public Tensor? Lengths => lengths;

    public int Count => (int)labels.NumberOfElements;

    /// <summary>Dense rows as [rows, width].</summary>
    public Tensor Matrix => values.view(Count, -1);

    /// <summary>The row of each sparse entry.</summary>
    public Tensor RowOfEntry
    {
        get => field ??= ExpandLengths(lengths!, values.NumberOfElements);
        init;
    }

    /// <summary>The tensors that this layout has.</summary>
    public Tensor[] Parts => columns is null ? [labels, weights, values] : [labels, weights, values, columns, lengths!];

    /// <summary>An uninitialised piece.</summary>
    public static RowPiece Allocate(long rows, long entries, bool isSparse, Device device)
    {
        Tensor Floats(long length) => empty([length], ScalarType.Float32, device);
        Tensor? Indices(long length) => isSparse ? empty([length], ScalarType.Int64, device) : null;
        return new RowPiece(Floats(rows), Floats(rows), Floats(entries), Indices(entries), Indices(rows));
    }

    /// <summary>Repeats each row's number by its length. Told the total, libtorch need not read the lengths back to find it.</summary>
    public static Tensor ExpandLengths(Tensor lengths, long entries) =>
        Tensors.Sequence(0, lengths.NumberOfElements, lengths.device).repeat_interleave(lengths, dim: 0, output_size: entries);

    public RowPiece Map(Func<Tensor, Tensor> map) =>
        columns is null
            ? new(map(labels), map(weights), map(values))
            : new(map(labels), map(weights), map(values), map(columns), map(lengths!));

    public RowPiece InDouble() => new(labels.@double(), weights.@double(), values.@double(), columns, lengths);
}
