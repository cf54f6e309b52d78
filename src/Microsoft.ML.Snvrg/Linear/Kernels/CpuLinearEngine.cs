using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// The Cpu engine for linear models. A row's gradient is a number times the row, so one read of a row serves both
/// points of a correction, and one scatter adds their difference.
/// </summary>
internal sealed class CpuLinearEngine : ILinearEngine<float[]>
{
    private readonly RowStore _rows;
    private readonly Layout _layout;
    private readonly Workspace _workspace;
    private readonly RowChunk?[] _chunks;
    private readonly RowSums _sums;
    private readonly InterleavedMatrix _point;
    private readonly InterleavedMatrix _reference;
    private readonly LinearStep _step;
    private readonly Action<int, int> _sumBatchPart;
    private readonly long _valuesPerRow;
    private LossFunction _loss = LossFunction.Of(default(SquaredLoss));
    private RowStore _pool;

    // The job in hand, kept in fields so that handing it to the team allocates nothing.
    private Batch _batch;
    private int _parts;
    private float _damping;

    public CpuLinearEngine(RowStore rows, Layout layout, Workspace workspace)
    {
        _rows = rows;
        _pool = rows;
        _layout = layout;
        _workspace = workspace;
        _chunks = new RowChunk[workspace.Team.Size];
        _sums = new RowSums(layout, workspace.Team);
        _point = new InterleavedMatrix(layout, workspace.Team);
        _reference = new InterleavedMatrix(layout, workspace.Team);
        _step = new LinearStep(layout, workspace.Team);
        _sumBatchPart = SumBatchPart;
        _valuesPerRow = 1 + (rows.ValueCount / Math.Max(1, rows.Count));
    }

    public int Count => Terms?.Count ?? _pool.Count;

    public int Dimension => _layout.Length;

    public float StepSize { get; set; }

    /// <summary>If set, batches index these terms in place of the rows.</summary>
    public ImportancePool? Terms { get; set; }

    /// <summary>If set, <see cref="Evaluate"/> leaves a line of scores for each row here.</summary>
    public float[]? Scores { get; set; }

    public float[] NewVector() => new float[Dimension];

    public void Copy(float[] source, float[] destination) => source.CopyTo(destination, 0);

    public void Read(float[] source, Span<float> destination) => source.CopyTo(destination);

    public void Write(ReadOnlySpan<float> source, float[] destination) => source.CopyTo(destination);

    public void SetObjective(LossFunction loss, Regularizer regularizer)
    {
        _loss = loss;
        _step.Regularizer = regularizer;
    }

    public void Precondition(OutputPreconditioner[] preconditioners, FactorRows? joint = null) =>
        (_step.Preconditioners, _step.Joint) = (preconditioners, joint);

    public void DrawFrom(RowStore pool) => _pool = pool;

    public void Step(float[] x, float[] estimate) => _step.Take(x, estimate, StepSize);

    public double Evaluate(float[] x, float[] gradient)
    {
        _point.Load(x);
        int parts = PartsFor(_rows.Count);
        int lanes = InterleavedMatrix.LanesFor(_layout.Outputs);
        _sums.Begin(parts);
        _workspace.Team.For(parts, (part, worker) => _rows.ScanRange(part, parts, _workspace.Poll, block =>
        {
            var chunk = ChunkOf(worker);
            var sum = _sums[part];
            double value = 0;
            for (int start = 0; start < block.Count; start += RowChunk.Capacity)
            {
                chunk.Take(block, start);
                chunk.Score<Plain>(_point, chunk.Scores);
                if (Scores is not null)
                    chunk.Scores.AsSpan(0, chunk.Rows.Length * lanes).CopyTo(Scores.AsSpan((block.FirstRow + start) * lanes));
                value += chunk.Differentiate(_loss, LossPart.Slope, chunk.Scores, withValue: true);
                chunk.AddTo<Plain>(sum.Recent, chunk.Scores);
                sum.Added(chunk.Rows.Length * _valuesPerRow);
            }

            sum.Value += value;
        }));
        return _sums.End(1.0 / Math.Max(1, _rows.Count), gradient);
    }

    public void Gradient(in Batch batch, float[] x, float[] estimate) => SumBatch(batch, x, damping: 0, estimate);

    public void Correct(in Batch batch, float[] x, float[] reference, float[] coarse, float damping, float[] estimate)
    {
        _reference.Load(reference);
        SumBatch(batch, x, damping, estimate);
        TensorPrimitives.MultiplyAdd(coarse, damping, estimate, estimate);
    }

    public void Dispose()
    {
    }

    private int PartsFor(int rows) => RowSums.PartsFor(_layout, rows, rows * _valuesPerRow, _workspace);

    private RowChunk ChunkOf(int worker) => _chunks[worker] ??= new RowChunk(_layout);

    private void SumBatch(in Batch batch, float[] x, float damping, float[] estimate)
    {
        _point.Load(x);
        _batch = batch;
        _damping = damping;
        _parts = PartsFor(batch.Count);
        _sums.Begin(_parts);
        _workspace.Team.For(_parts, _sumBatchPart);
        _sums.End(1.0 / batch.Count, estimate);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SumBatchPart(int part, int worker)
    {
        var chunk = ChunkOf(worker);
        int end = (int)((long)_batch.Count * (part + 1) / _parts);
        for (int start = (int)((long)_batch.Count * part / _parts); start < end; start += RowChunk.Capacity)
        {
            _workspace.Poll();
            chunk.Take(_pool, _batch, start, end, Terms);
            if (_damping == 0)
                chunk.Score<Plain>(_point, chunk.Scores);
            else
                chunk.ScoreBoth(_point, _reference);
            var slopes = Slopes(chunk, chunk.Scores);
            if (_damping != 0)
                TensorPrimitives.MultiplyAdd(Slopes(chunk, chunk.OtherScores), -_damping, slopes, slopes);
            chunk.AddTo<Plain>(_sums[part].Recent, slopes);
        }
    }

    private Span<float> Slopes(RowChunk chunk, float[] scores)
    {
        chunk.Differentiate(_loss, LossPart.Slope, scores);
        return scores.AsSpan(0, chunk.ScoreLength);
    }
}
