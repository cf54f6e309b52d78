using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;
using static System.Runtime.CompilerServices.MethodImplOptions;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// One thread's scratch for a few rows: few enough that they are still in the cache when the gradient returns to them,
/// and enough that the loss runs on whole registers. Scores have a line for each row, as in <see cref="RowKernels"/>.
/// </summary>
internal sealed unsafe class RowChunk(Layout layout)
{
    // Chosen by hand, as the summary explains.
    public const int Capacity = 64;

    private readonly int _lanes = InterleavedMatrix.LanesFor(layout.Outputs);
    private readonly Row[] _rows = new Row[Capacity];
    private int _count;

    public float[] Scores { get; } = new float[Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];

    public float[] OtherScores { get; } = new float[Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];

    public ChunkLoss Loss { get; } = new(layout.Outputs);

    public ReadOnlySpan<Row> Rows => _rows.AsSpan(0, _count);

    /// <summary>The length of the scores in use, in whole registers.</summary>
    public int ScoreLength => Simd.Pad(_count * _lanes);

    /// <summary>Takes a block's rows from <paramref name="start"/> on, as many as fit.</summary>
    [MethodImpl(AggressiveOptimization)]
    public void Take(in RowBlock block, int start)
    {
        TakeFeatures(block, start);
        ReadHeaders();
    }

    /// <summary>The same without their labels and weights, for a product alone.</summary>
    [MethodImpl(AggressiveOptimization)]
    public void TakeFeatures(in RowBlock block, int start)
    {
        _count = Math.Min(Capacity, block.Count - start);
        var from = block;
        var rows = _rows.AsSpan(0, _count);
        for (int i = 0; i < rows.Length; i++)
            rows[i] = from[start + i];
    }

    /// <summary>
    /// Takes a batch's rows from <paramref name="start"/> on, as many as fit before <paramref name="end"/>. It indexes
    /// <paramref name="terms"/>, if those are given.
    /// </summary>
    [MethodImpl(AggressiveOptimization)]
    public void Take(RowStore store, in Batch batch, int start, int end, ImportancePool? terms = null)
    {
        _count = Math.Min(Capacity, end - start);
        for (int i = 0; i < _count; i++)
        {
            // Finding all the rows before reading any lets their cache misses overlap.
            float* record = (_rows[i] = store[terms?.RowOf(batch[start + i]) ?? batch[start + i]]).Record;
            if (Sse.IsSupported)
            {
                Sse.Prefetch0(record);
                Sse.Prefetch0(record + Simd.MaxLanes);
                Sse.Prefetch0(record + (2 * Simd.MaxLanes));
            }
        }

        ReadHeaders();
        for (int i = 0; terms is not null && i < _count; i++)
            Loss.Weights[i] *= terms.WeightOf(terms.RowOf(batch[start + i]));
    }

    public void Score<TPower>(InterleavedMatrix weights, Span<float> scores)
        where TPower : struct, RowKernels.IPower
    {
        fixed (float* first = scores)
            RowKernels.Multiply<TPower>(Rows, weights.Pointer, layout.Bias, _lanes, first);
    }

    /// <summary>Fills <see cref="Scores"/> and <see cref="OtherScores"/>.</summary>
    public void ScoreBoth(InterleavedMatrix weights, InterleavedMatrix others)
    {
        fixed (float* first = Scores, second = OtherScores)
            RowKernels.MultiplyBoth(Rows, weights.Pointer, others.Pointer, layout.Bias, _lanes, first, second);
    }

    public void AddTo<TPower>(InterleavedMatrix sums, ReadOnlySpan<float> coefficients)
        where TPower : struct, RowKernels.IPower
    {
        fixed (float* first = coefficients)
            RowKernels.AddTransposed<TPower>(Rows, first, layout.Bias, _lanes, sums.Pointer);
    }

    /// <inheritdoc cref="ChunkLoss.Differentiate"/>
    public double Differentiate(LossFunction loss, LossPart part, Span<float> scores, bool withValue = false) =>
        Loss.Differentiate(loss, part, scores, withValue);

    [MethodImpl(AggressiveInlining)]
    private void ReadHeaders()
    {
        var rows = Rows;
        Loss.Count = _count;
        Span<float> labels = Loss.Labels, weights = Loss.Weights;
        for (int i = 0; i < rows.Length; i++)
        {
            labels[i] = rows[i].Label;
            weights[i] = rows[i].Weight;
        }
    }
}
