using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>
/// Some rows on the device. Each holds a 1 in the bias's column, so the bias needs no code of its own.
/// <code>
/// dense:   Values [rows · stride]
/// sparse:  Values [entries], Columns [entries], Lengths [rows]
/// </code>
/// </summary>
internal sealed class RowPiece(Tensor labels, Tensor weights, Tensor values, Tensor? columns, Tensor? lengths)
{
    private Tensor? _owners;

    public Tensor Labels => labels;

    public Tensor Weights => weights;

    public Tensor Values => values;

    public Tensor? Columns => columns;

    public Tensor? Lengths => lengths;

    /// <summary>The row of each sparse entry.</summary>
    public Tensor Owners
    {
        get => _owners ??= OwnersOf(lengths!, values.NumberOfElements);
        init => _owners = value;
    }

    private long Count => labels.NumberOfElements;

    /// <summary>Told the number of entries, libtorch need not read the lengths back to find it.</summary>
    public static Tensor OwnersOf(Tensor lengths, long entries) =>
        Tensors.Sequence(0, lengths.NumberOfElements, lengths.device).repeat_interleave(lengths, dim: 0, output_size: entries);

    public RowPiece InDouble() => new(labels.@double(), weights.@double(), values.@double(), columns, lengths);

    /// <summary>Turns models, [lines, stride], into scores, [lines, rows].</summary>
    public Tensor Score(Tensor models)
    {
        if (columns is null)
            return models.mm(values.view(Count, -1).t());
        long lines = models.size(0);
        var products = models.gather(1, columns.expand(lines, -1)).mul_(values);
        return zeros([lines, Count], values.dtype, values.device).scatter_add_(1, Owners.expand(lines, -1), products);
    }

    /// <summary>Adds the rows, each times its coefficients, [lines, rows], to sums, [lines, stride].</summary>
    public void AddTo(Tensor sums, Tensor coefficients)
    {
        long lines = sums.size(0);
        if (columns is null)
            sums.addmm_(coefficients, values.view(Count, -1));
        else
            sums.scatter_add_(1, columns.expand(lines, -1), coefficients.gather(1, Owners.expand(lines, -1)).mul_(values));
    }
}
