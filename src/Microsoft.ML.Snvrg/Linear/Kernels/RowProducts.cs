using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// Rows in memory as a matrix, with a last column of ones for the bias. It multiplies vectors of a <see cref="Layout"/>
/// into a line of <see cref="Lanes"/> numbers for each row, and back.
/// </summary>
internal sealed class RowProducts(RowStore rows, Layout layout, Workspace workspace)
{
    private readonly RowChunk?[] _chunks = new RowChunk[workspace.Team.Size];
    private readonly InterleavedMatrix _weights = new(layout);
    private readonly RowSums _sums = new(layout);
    private readonly int _parts = Math.Max(1, Math.Min(rows.BlockCount, RowSums.PartsFor(layout, rows.Count, rows.ValueCount)));

    public int Lanes { get; } = InterleavedMatrix.LanesFor(layout.Outputs);

    public float[] NewLines() => new float[rows.Count * Lanes];

    public void Multiply<TPower>(ReadOnlySpan<float> vector, float[] lines)
        where TPower : struct, IPower
    {
        _weights.Load(vector);
        ForChunks((chunk, _, first) => chunk.Score<TPower>(_weights, lines.AsSpan(first * Lanes)));
    }

    public void MultiplyTransposed<TPower>(float[] lines, double scale, Span<float> vector)
        where TPower : struct, IPower
    {
        _sums.Begin(_parts);
        ForChunks((chunk, part, first) => chunk.AddTo<TPower>(_sums[part].Recent, lines.AsSpan(first * Lanes)));
        _sums.End(scale, vector);
    }

    /// <summary>Each row's weighted slope or curvature of the loss at <paramref name="x"/>.</summary>
    public void Differentiate(LossFunction loss, LossPart part, ReadOnlySpan<float> x, float[] lines)
    {
        _weights.Load(x);
        ForChunks((chunk, _, first) =>
        {
            chunk.Score<Plain>(_weights, chunk.Scores);
            chunk.Differentiate(loss, part, chunk.Scores);
            chunk.Scores.AsSpan(0, chunk.Rows.Length * Lanes).CopyTo(lines.AsSpan(first * Lanes));
        });
    }

    /// <summary>The weighted sum of the loss at <paramref name="x"/>.</summary>
    public double SumLoss(LossFunction loss, ReadOnlySpan<float> x)
    {
        _weights.Load(x);
        double[] sums = new double[_parts];
        ForChunks((chunk, part, _) =>
        {
            chunk.Score<Plain>(_weights, chunk.Scores);
            sums[part] += chunk.Differentiate(loss, LossPart.Slope, chunk.Scores, withValue: true);
        });
        return sums.Sum();
    }

    private void ForChunks(Action<RowChunk, int, int> visit) => rows.Scan(workspace.Team, _parts, workspace.Poll, (part, worker, block) =>
    {
        var chunk = _chunks[worker] ??= new RowChunk(layout);
        for (int start = 0; start < block.Count; start += RowChunk.Capacity)
        {
            chunk.Take(block, start);
            visit(chunk, part, block.FirstRow + start);
        }
    });
}
