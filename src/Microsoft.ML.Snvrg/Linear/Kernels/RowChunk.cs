using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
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
    private readonly float[] _labels = new float[Capacity];
    private readonly float[] _weights = new float[Capacity];
    private readonly float[] _logProbabilities = new float[Capacity];
    private readonly float[] _perRow = new float[Capacity];
    private int _count;

    public float[] Scores { get; } = new float[Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];

    public float[] OtherScores { get; } = new float[Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];

    public ReadOnlySpan<Row> Rows => _rows.AsSpan(0, _count);

    /// <summary>The length of the scores in use, in whole registers.</summary>
    public int ScoreLength => Simd.Pad(_count * _lanes);

    /// <summary>Takes a block's rows from <paramref name="start"/> on, as many as fit.</summary>
    [MethodImpl(AggressiveOptimization)]
    public void Take(in RowBlock block, int start)
    {
        _count = Math.Min(Capacity, block.Count - start);
        var from = block;
        var rows = _rows.AsSpan(0, _count);
        for (int i = 0; i < rows.Length; i++)
            rows[i] = from[start + i];
        ReadHeaders();
    }

    /// <summary>Takes a batch's rows from <paramref name="start"/> on, as many as fit before <paramref name="end"/>.</summary>
    [MethodImpl(AggressiveOptimization)]
    public void Take(RowStore store, in Batch batch, int start, int end)
    {
        _count = Math.Min(Capacity, end - start);
        for (int i = 0; i < _count; i++)
        {
            // Finding all the rows before reading any lets their cache misses overlap.
            float* record = (_rows[i] = store[batch[start + i]]).Record;
            if (Sse.IsSupported)
            {
                Sse.Prefetch0(record);
                Sse.Prefetch0(record + Simd.MaxLanes);
                Sse.Prefetch0(record + (2 * Simd.MaxLanes));
            }
        }

        ReadHeaders();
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

    /// <summary>
    /// Replaces the rows' scores by the weighted slope or curvature of the loss with respect to each, and returns
    /// the weighted sum of the loss if <paramref name="withValue"/>.
    /// </summary>
    [MethodImpl(AggressiveOptimization)]
    public double Differentiate(LossFunction loss, LossPart part, Span<float> scores, bool withValue = false)
    {
        int padded = Simd.Pad(_count);
        var perRow = _perRow.AsSpan(0, padded);
        if (_lanes > 1)
            ToProbabilities(scores);
        else
            scores[_count..padded].Clear();

        var inputs = _lanes > 1 ? _logProbabilities : scores;
        double value = 0;
        if (withValue)
        {
            loss.Apply(LossPart.Value, inputs, _labels, perRow);
            for (int i = 0; i < _count; i++)
                value += (double)_weights[i] * perRow[i];
        }

        loss.Apply(part, inputs, _labels, perRow);
        ReadOnlySpan<Simd256> weights = Simd256.Cast(_weights.AsSpan()), unweighted = Simd256.Cast(perRow);
        var weighted = Simd256.Cast(_lanes > 1 ? perRow : scores);
        for (int i = 0; i < unweighted.Length; i++)
            weighted[i] = weights[i] * unweighted[i];
        if (_lanes > 1)
            ChainThroughSoftmax(part, scores);
        return value;
    }

    [MethodImpl(AggressiveInlining)]
    private void ReadHeaders()
    {
        var rows = Rows;
        Span<float> labels = _labels.AsSpan(0, rows.Length), weights = _weights.AsSpan(0, rows.Length);
        for (int i = 0; i < rows.Length; i++)
            (labels[i], weights[i]) = (rows[i].Label, rows[i].Weight);
    }

    /// <summary>Turns scores into probabilities, and notes the log of each row's own class's.</summary>
    private void ToProbabilities(Span<float> scores)
    {
        for (int i = 0; i < _count; i++)
            _logProbabilities[i] = (float)Softmax.Apply(scores.Slice(i * _lanes, _lanes), layout.Outputs, (int)_labels[i], Simd256.MinExponent);
    }

    /// <summary>Turns probabilities into each class's slope or curvature, given those with respect to log p_y.</summary>
    [MethodImpl(AggressiveOptimization)]
    private void ChainThroughSoftmax(LossPart part, Span<float> probabilities)
    {
        for (int i = 0; i < _count; i++)
        {
            var line = probabilities.Slice(i * _lanes, _lanes);
            line[(int)_labels[i]] -= 1;
            foreach (ref var miss in Simd256.Cast(line))
                miss = part == LossPart.Slope ? -_perRow[i] * miss : _perRow[i] * LogisticLoss.CurvatureAt(Simd256.Abs(miss));
        }
    }
}
