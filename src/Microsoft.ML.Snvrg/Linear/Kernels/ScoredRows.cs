using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// Rows in memory with their scores at the last two points that were asked about. The solver and the automatic choices ask about the
/// same points, and a loss needs only the scores, so most questions read no features. A point must not change once it has been scored.
/// </summary>
internal sealed class ScoredRows
{
    // Chosen by hand: a thread is worth handing the loss of this many scores.
    private const int MinScoresPerPart = 2048;

    private readonly Workspace _workspace;
    private readonly Layout _layout;
    private readonly float[] _labels;
    private readonly float[] _weights;
    private readonly (ChunkLoss Loss, float[] Lines)?[] _scratch;
    private (float[]? Point, float[]? Scores) _newer;
    private (float[]? Point, float[]? Scores) _older;

    public ScoredRows(RowStore rows, Layout layout, Workspace workspace)
    {
        _workspace = workspace;
        _layout = layout;
        _labels = new float[rows.Count];
        _weights = new float[rows.Count];
        _scratch = new (ChunkLoss, float[])?[workspace.Team.Size];
        Rows = rows;
        Products = new RowProducts(rows, layout, workspace);
        ReadLabels();
    }

    public RowStore Rows { get; }

    public RowProducts Products { get; }

    public ReadOnlySpan<float> Labels => _labels;

    public ReadOnlySpan<float> Weights => _weights;

    /// <summary>False if the scores would take too much memory. Only <see cref="Derivatives"/> may then be asked for.</summary>
    public bool KeepsScores { get; init; } = true;

    private InterleavedMatrix Point => field ??= new InterleavedMatrix(_layout, _workspace.Team);

    private int Lanes => Products.Lanes;

    /// <summary>Copies the labels and weights from the rows, as is needed after they were rewritten.</summary>
    public void ReadLabels() => Rows.Scan(_workspace.Team, Rows.ScanParts, _workspace.Poll, (_, _, block) =>
    {
        for (int i = 0; i < block.Count; i++)
        {
            _labels[block.FirstRow + i] = block[i].Label;
            _weights[block.FirstRow + i] = block[i].Weight;
        }
    });

    /// <summary>A line of scores for each row, which is valid until two other points have been scored.</summary>
    public float[] ScoresAt(float[] x)
    {
        if (!BringForward(x))
            Products.Multiply<RowKernels.Plain>(x, _newer.Scores!);
        return _newer.Scores!;
    }

    /// <summary>Takes a copy of the scores at a point, which a full gradient has found on its way.</summary>
    public void Remember(float[] x, float[] scores)
    {
        BringForward(x);
        scores.CopyTo(_newer.Scores!, 0);
    }

    /// <summary>
    /// Writes each row's weighted slope or curvature of the loss at <paramref name="x"/>, and returns the weighted sum of the loss if
    /// <paramref name="withValue"/>.
    /// </summary>
    public double Differentiate(LossFunction loss, LossPart part, float[] x, float[]? lines, bool withValue = false)
    {
        float[] scores = ScoresAt(x);
        return SumOverChunks((chunk, scratch, first) =>
        {
            scores.AsSpan(first, scratch.Length).CopyTo(scratch);
            double value = chunk.Differentiate(loss, part, scratch, withValue);
            if (lines is not null)
                scratch.CopyTo(lines.AsSpan(first));
            return value;
        });
    }

    /// <summary>The rows' weighted slopes or curvatures, in each chunk's <see cref="RowChunk.Scores"/>, until the next call.</summary>
    public LinesOfChunk Derivatives(LossFunction loss, LossPart part, float[] x)
    {
        float[]? scores = KeepsScores ? ScoresAt(x) : null;
        if (scores is null)
            Point.Load(x);
        return (chunk, first) =>
        {
            if (scores is null)
                chunk.Score<RowKernels.Plain>(Point, chunk.Scores);
            else
                scores.AsSpan(first * Lanes, chunk.Rows.Length * Lanes).CopyTo(chunk.Scores);
            Take(chunk.Loss, first, chunk.Rows.Length).Differentiate(loss, part, chunk.Scores);
            return chunk.Scores.AsSpan(0, chunk.ScoreLength);
        };
    }

    /// <summary>
    /// The derivative of the weighted sum of the loss along a line through <paramref name="x"/>, at <paramref name="length"/> times a
    /// direction with these scores.
    /// </summary>
    public double SlopeAlong(LossFunction loss, float[] x, float[] directionScores, float length)
    {
        float[] scores = ScoresAt(x);
        return SumOverChunks((chunk, scratch, first) =>
        {
            var along = directionScores.AsSpan(first, scratch.Length);
            TensorPrimitives.MultiplyAdd(along, length, scores.AsSpan(first, scratch.Length), scratch);
            chunk.Differentiate(loss, LossPart.Slope, scratch);
            return DoubleSums.Dot(scratch, along);
        });
    }

    private ChunkLoss Take(ChunkLoss loss, int first, int count)
    {
        loss.Count = count;
        _labels.AsSpan(first, count).CopyTo(loss.Labels);
        _weights.AsSpan(first, count).CopyTo(loss.Weights);
        return loss;
    }

    /// <summary>Makes a point the newer of the two, and returns whether its scores are already there.</summary>
    private bool BringForward(float[] x)
    {
        if (_newer.Point != x)
            (_newer, _older) = (_older, _newer);
        bool isScored = _newer.Point == x;
        _newer = (x, _newer.Scores ?? Products.NewLines());
        return isScored;
    }

    /// <summary>
    /// Visits the rows a chunk at a time, with scratch for their lines and the position of the first of those, and adds up the results in a
    /// fixed order.
    /// </summary>
    private double SumOverChunks(Func<ChunkLoss, Span<float>, int, double> visit)
    {
        int chunks = Simd.Blocks(Rows.Count, RowChunk.Capacity);
        double[] sums = new double[Workspace.PartsOf(Math.Min(chunks, (long)Rows.Count * Lanes / MinScoresPerPart))];
        _workspace.Team.For(sums.Length, (part, worker) =>
        {
            _workspace.Poll();
            var (loss, lines) = _scratch[worker] ??= (new ChunkLoss(_layout.Outputs), new float[RowChunk.Capacity * Lanes]);
            double sum = 0;
            for (int chunk = (int)((long)chunks * part / sums.Length); chunk < (long)chunks * (part + 1) / sums.Length; chunk++)
            {
                int first = chunk * RowChunk.Capacity;
                Take(loss, first, Math.Min(RowChunk.Capacity, Rows.Count - first));
                sum += visit(loss, lines.AsSpan(0, Simd.Pad(loss.Count * Lanes)), first * Lanes);
            }

            sums[part] = sum;
        });
        return sums.Sum();
    }
}
