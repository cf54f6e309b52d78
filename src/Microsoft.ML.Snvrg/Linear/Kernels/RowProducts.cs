using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>A line for each row of a chunk, whose first row has this position. It is called on any thread.</summary>
internal delegate Span<float> LinesOfChunk(RowChunk chunk, int first);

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
        int parts = workspace.PartsFor(RowSums.Work(layout, rows.Count, rows.ValueCount), accumulatorLength: 0);
        ForChunks(parts, (chunk, _, first) => chunk.Score<TPower>(_weights, lines.AsSpan(first * Lanes)));
    }

    public void MultiplyTransposed<TPower>(float[] lines, double scale, Span<float> vector)
        where TPower : struct, IPower => MultiplyTransposed<TPower>(Stored(lines), scale, vector);

    /// <summary>
    /// Σ line_i · z_i over the rows z, or over their squares, times <paramref name="scale"/> and summed over the ranks. Collective.
    /// </summary>
    public float[] Moment<TPower>(float[] lines, double scale, float[]? result = null)
        where TPower : struct, IPower => Moment<TPower>(Stored(lines), scale, result);

    /// <summary>The same for lines that are made as they are needed.</summary>
    public float[] Moment<TPower>(LinesOfChunk lines, double scale, float[]? result = null)
        where TPower : struct, IPower
    {
        float[] moment = result ?? GC.AllocateUninitializedArray<float>(layout.Length);
        MultiplyTransposed<TPower>(lines, scale, moment);
        workspace.Cluster.Sum(moment);
        return moment;
    }

    /// <summary>The rows' products with a vector, in each chunk's <see cref="RowChunk.OtherScores"/>.</summary>
    public LinesOfChunk Times(ReadOnlySpan<float> vector)
    {
        _weights.Load(vector);
        return (chunk, _) =>
        {
            chunk.Score<Plain>(_weights, chunk.OtherScores);
            return chunk.OtherScores.AsSpan(0, chunk.ScoreLength);
        };
    }

    /// <summary>Visits each chunk of rows, with its part and the position of its first row.</summary>
    public void ForChunks(int parts, Action<RowChunk, int, int> visit) =>
        workspace.Team.For(parts, (part, worker) => rows.ScanRange(part, parts, workspace.Poll, block =>
    {
        var chunk = _chunks[worker] ??= new RowChunk(layout);
        for (int start = 0; start < block.Count; start += RowChunk.Capacity)
        {
            chunk.TakeFeatures(block, start);
            visit(chunk, part, block.FirstRow + start);
        }
    }));

    private LinesOfChunk Stored(float[] lines) => (_, first) => lines.AsSpan(first * Lanes);

    private void MultiplyTransposed<TPower>(LinesOfChunk lines, double scale, Span<float> vector)
        where TPower : struct, IPower
    {
        int parts = RowSums.PartsFor(layout, rows.Count, rows.ValueCount, workspace);
        _sums.Begin(parts);
        ForChunks(parts, (chunk, part, first) =>
        {
            chunk.AddTo<TPower>(_sums[part].Recent, lines(chunk, first));
            _sums[part].Added(chunk.Rows.Length * _valuesPerRow);
        });
        _sums.End(scale, vector);
    }
}
