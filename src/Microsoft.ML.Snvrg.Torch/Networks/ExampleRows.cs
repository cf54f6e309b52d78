using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A network's rows.</summary>
/// <param name="examples">The rows.</param>
/// <param name="sparse">Their sparse form, if that is the one to read.</param>
/// <param name="poll">Called before each row of a count of the entries. It may throw.</param>
internal sealed class ExampleRows(IExamples examples, ISparseExamples? sparse = null, Action? poll = null) : HostRows
{
    /// <summary>
    /// Rows are sparse beyond this many values for each entry. Tuned on a CPU with 20,000 features and 128 units, where the dense product
    /// was faster at 128.
    /// </summary>
    private const int MinValuesPerEntry = 256;

    public override int Count => examples.Count;

    public override int Width => examples.Width;

    public override bool IsSparse => sparse is not null;

    public override long Entries => IsSparse ? Lengths.Sum(length => (long)length) : base.Entries;

    /// <summary>The entries of the longest row.</summary>
    public int MaxEntries => IsSparse && Count > 0 ? Lengths.Max() : Width;

    /// <summary>What the entries of sparse rows are added to.</summary>
    public float[]? Baseline => sparse?.Baseline;

    // Counted at first use, which rows that are only packed never have.
    private int[] Lengths => field ??= CountEntries();

    /// <summary>The rows as built-in layers read them: sparse if they have that form and are nearly all zeros.</summary>
    public static ExampleRows For(IExamples examples, Action poll) =>
        new(examples, examples.Sparse is { Density: < 1.0 / MinValuesPerEntry } sparse ? sparse : null, poll);

    public override int EntriesOf(int row) => IsSparse ? Lengths[row] : Width;

    public override RowPiece Pack(in Batch batch, int start, int end) =>
        IsSparse ? PackSparse(batch, start, end) : PackDense(batch, start, end);

    private int[] CountEntries()
    {
        int[] lengths = new int[Count];
        var features = new SparseRow();
        for (int row = 0; row < lengths.Length; row++)
        {
            poll?.Invoke();
            sparse!.Read(row, features);
            lengths[row] = features.Count;
        }

        return lengths;
    }

    private RowPiece PackDense(in Batch batch, int start, int end)
    {
        int count = end - start;
        var piece = RowPiece.Allocate(count, (long)count * Width, isSparse: false, CPU);
        var labels = piece.Labels.Span<float>();
        var weights = piece.Weights.Span<float>();
        var features = piece.Values.Span<float>();
        for (int i = 0; i < count; i++)
            (labels[i], weights[i]) = examples.Read(batch[start + i], features.Slice(i * Width, Width));
        return piece;
    }

    private RowPiece PackSparse(in Batch batch, int start, int end)
    {
        int count = end - start;
        var features = new SparseRow();
        float[] labels = new float[count], weights = new float[count];
        long[] lengths = new long[count];
        var values = new List<float>();
        var columns = new List<int>();
        for (int i = 0; i < count; i++)
        {
            (labels[i], weights[i]) = sparse!.Read(batch[start + i], features);
            lengths[i] = features.Count;
            values.AddRange(features.Values);
            columns.AddRange(features.Columns);
        }

        var piece = RowPiece.Allocate(count, values.Count, isSparse: true, CPU);
        labels.CopyTo(piece.Labels.Span<float>());
        weights.CopyTo(piece.Weights.Span<float>());
        values.CopyTo(piece.Values.Span<float>());
        TensorPrimitives.ConvertChecked<int, long>(CollectionsMarshal.AsSpan(columns), piece.Columns!.Span<long>());
        lengths.CopyTo(piece.Lengths!.Span<long>());
        return piece;
    }
}
