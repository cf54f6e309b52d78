using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// Rows in memory as a matrix, with a last column of ones for the bias. It multiplies vectors of a <see cref="Layout"/>
/// into a line of <see cref="Lanes"/> numbers for each row, and back.
/// </summary>
internal sealed class RowProducts(RowStore rows, Layout layout, Workspace workspace)
{
    private readonly RowChunk?[] _chunks = new RowChunk[workspace.Team.Size];
    private readonly InterleavedMatrix _weights = new(layout, workspace.Team);
    private readonly RowSums _sums = new(layout, workspace.Team);
    private readonly long _valuesPerRow = 1 + (rows.ValueCount / Math.Max(1, rows.Count));

    public int Lanes { get; } = InterleavedMatrix.LanesFor(layout.Outputs);

    /// <summary>A line for each row, padded to whole registers.</summary>
    public float[] NewLines() => new float[Simd.Pad(rows.Count * Lanes)];

    public void Multiply<TPower>(ReadOnlySpan<float> vector, float[] lines)
        where TPower : struct, IPower
    {
        _weights.Load(vector);
        int parts = Workspace.PartsFor(RowSums.Work(layout, rows.Count, rows.ValueCount), accumulatorLength: 0);
        ForChunks(parts, (chunk, _, first) => chunk.Score<TPower>(_weights, lines.AsSpan(first * Lanes)));
    }

    public void MultiplyTransposed<TPower>(float[] lines, double scale, Span<float> vector)
        where TPower : struct, IPower
    {
        int parts = RowSums.PartsFor(layout, rows.Count, rows.ValueCount);
        _sums.Begin(parts);
        ForChunks(parts, (chunk, part, first) =>
        {
            chunk.AddTo<TPower>(_sums[part].Recent, lines.AsSpan(first * Lanes));
            _sums[part].Added(chunk.Rows.Length * _valuesPerRow);
        });
        _sums.End(scale, vector);
    }

    /// <summary>
    /// Σ line_i · z_i over the rows z, or over their squares, times <paramref name="scale"/> and summed over the ranks. Collective.
    /// </summary>
    public float[] Moment<TPower>(float[] lines, double scale, float[]? result = null)
        where TPower : struct, IPower
    {
        float[] moment = result ?? GC.AllocateUninitializedArray<float>(layout.Length);
        MultiplyTransposed<TPower>(lines, scale, moment);
        workspace.Cluster.Sum(moment);
        return moment;
    }

    private void ForChunks(int parts, Action<RowChunk, int, int> visit) =>
        workspace.Team.For(parts, (part, worker) => rows.ScanRange(part, parts, workspace.Poll, block =>
    {
        var chunk = _chunks[worker] ??= new RowChunk(layout);
        for (int start = 0; start < block.Count; start += RowChunk.Capacity)
        {
            chunk.TakeFeatures(block, start);
            visit(chunk, part, block.FirstRow + start);
        }
    }));
}
