using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A network's rows.</summary>
/// <param name="examples">The rows.</param>
/// <param name="isSparse">Whether to leave their zeros out.</param>
/// <param name="poll">Called before each row of a count of the entries. It may throw.</param>
internal sealed class ExampleRows(IExamples examples, bool isSparse = false, Action? poll = null) : HostRows
{
    /// <summary>Rows are sparse beyond this many values for each entry. Tuned on a CPU with 20,000 features and 128 units, where the dense product was faster at 128.</summary>
    private const int MinValuesPerEntry = 256;

    /// <summary>The rows that tell whether all are sparse. Chosen by hand.</summary>
    private const int SampledRows = 64;

    public override int Count => examples.Count;

    public override int Width => examples.Width;

    public override bool IsSparse => isSparse;

    public override long Entries => isSparse ? Lengths.Sum(length => (long)length) : base.Entries;

    /// <summary>The entries of the longest row.</summary>
    public int MaxEntries => isSparse && Count > 0 ? Lengths.Max() : Width;

    // Counted at first use, which rows that are only packed never have.
    private int[] Lengths => field ??= [.. CountEntries(examples, Enumerable.Range(0, Count), poll)];

    /// <summary>The rows as built-in layers read them: sparse if a dense layer reads a wide table that is nearly all zeros.</summary>
    public static ExampleRows For(Architecture architecture, IExamples examples, Action poll)
    {
        if (architecture is not { Network.InputShape: null, InputWidth: >= Architecture.MinWideInput, Layers: [{ Layer: DenseLayer }, ..] })
            return new ExampleRows(examples);

        int sampled = Math.Min(SampledRows, examples.Count);
        var sample = Enumerable.Range(0, sampled).Select(i => (int)((long)i * examples.Count / sampled));
        long entries = CountEntries(examples, sample, poll).Sum(length => (long)length);
        return new ExampleRows(examples, isSparse: MinValuesPerEntry * entries < (long)sampled * examples.Width, poll);
    }

    public override int EntriesOf(int row) => isSparse ? Lengths[row] : Width;

    public override RowPiece Pack(in Batch batch, int start, int end) => isSparse ? PackSparse(batch, start, end) : PackDense(batch, start, end);

    private static IEnumerable<int> CountEntries(IExamples examples, IEnumerable<int> rows, Action? poll)
    {
        float[] features = new float[examples.Width];
        var columns = new List<long>();
        foreach (int row in rows)
        {
            poll?.Invoke();
            examples.Read(row, features);
            columns.Clear();
            AddNonzeroColumns(features, columns);
            yield return columns.Count;
        }
    }

    private static void AddNonzeroColumns(ReadOnlySpan<float> features, List<long> columns)
    {
        // The search is vectorised for integers only. The second value has the bits of −0.
        var bits = System.Runtime.InteropServices.MemoryMarshal.Cast<float, int>(features);
        for (int column = 0, zeros; (zeros = bits[column..].IndexOfAnyExcept(0, int.MinValue)) >= 0; column += zeros + 1)
            columns.Add(column + zeros);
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
        float[] features = new float[Width], labels = new float[count], weights = new float[count];
        long[] lengths = new long[count];
        var values = new List<float>();
        var columns = new List<long>();
        for (int i = 0; i < count; i++)
        {
            (labels[i], weights[i]) = examples.Read(batch[start + i], features);
            AddNonzeroColumns(features, columns);
            lengths[i] = columns.Count - values.Count;
            while (values.Count < columns.Count)
                values.Add(features[columns[values.Count]]);
        }

        var piece = RowPiece.Allocate(count, values.Count, isSparse: true, CPU);
        labels.CopyTo(piece.Labels.Span<float>());
        weights.CopyTo(piece.Weights.Span<float>());
        values.CopyTo(piece.Values.Span<float>());
        columns.CopyTo(piece.Columns!.Span<long>());
        lengths.CopyTo(piece.Lengths!.Span<long>());
        return piece;
    }
}
