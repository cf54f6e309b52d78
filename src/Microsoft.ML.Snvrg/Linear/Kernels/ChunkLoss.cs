using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// One thread's means of applying a loss to the scores of a few rows, which have a line each as in <see cref="RowKernels"/>.
/// </summary>
internal sealed class ChunkLoss(int outputs)
{
    private readonly int _lanes = InterleavedMatrix.LanesFor(outputs);
    private readonly float[] _labels = new float[RowChunk.Capacity];
    private readonly float[] _weights = new float[RowChunk.Capacity];
    private readonly float[] _logProbabilities = new float[RowChunk.Capacity];
    private readonly float[] _perRow = new float[RowChunk.Capacity];
    private readonly float[] _posterior = new float[InterleavedMatrix.LanesFor(outputs)];

    public int Count { get; set; }

    public Span<float> Labels => _labels.AsSpan(0, Count);

    public Span<float> Weights => _weights.AsSpan(0, Count);

    /// <summary>
    /// Replaces the rows' scores, which are padded to whole registers, by the weighted slope or curvature of the loss with respect
    /// to each. Returns the weighted sum of the loss if <paramref name="withValue"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Differentiate(LossFunction loss, LossPart part, Span<float> scores, bool withValue = false)
    {
        int padded = Simd.Pad(Count);
        var perRow = _perRow.AsSpan(0, padded);
        if (_lanes > 1)
            Softmax.ApplyToLines(scores, outputs, Labels, _logProbabilities);
        if (loss.Mistakes is { } mistakes)
            return ThroughMistakes(mistakes, part, scores);

        var inputs = _lanes > 1 ? _logProbabilities : scores;
        if (Count < padded)
        {
            inputs[Count..padded].Clear();
            _weights.AsSpan(Count..padded).Clear();
        }

        ReadOnlySpan<Simd256> weights = Simd256.Cast(_weights.AsSpan()), unweighted = Simd256.Cast(perRow);
        double value = 0;
        if (withValue)
        {
            loss.Apply(LossPart.Value, inputs, _labels, perRow);
            value = DoubleSums.Dot(_weights.AsSpan(0, padded), perRow);
        }

        loss.Apply(part, inputs, _labels, perRow);
        var weighted = Simd256.Cast(_lanes > 1 ? perRow : scores);
        for (int i = 0; i < unweighted.Length; i++)
            weighted[i] = weights[i] * unweighted[i];
        if (_lanes > 1)
            ChainThroughSoftmax(part, scores);
        return value;
    }

    /// <summary>
    /// With q the classes' chances once the label is known, a slope is p − q, and the size of a curvature p(1 − p) − q(1 − q).
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double ThroughMistakes(Mistakes mistakes, LossPart part, Span<float> probabilities)
    {
        double value = 0;
        for (int i = 0; i < Count; i++)
        {
            var line = probabilities.Slice(i * _lanes, _lanes);
            value -= _weights[i] * MathF.Log(mistakes.Infer(line, (int)_labels[i], _posterior));
            Span<Simd256> p = Simd256.Cast(line), q = Simd256.Cast(_posterior.AsSpan());
            for (int j = 0; j < p.Length; j++)
            {
                var size = Simd256.Max(LogisticLoss.MinCurvaturePerMiss, Simd256.Abs(1 - p[j] - q[j]));
                p[j] = _weights[i] * (part == LossPart.Slope ? p[j] - q[j] : size * Simd256.Abs(p[j] - q[j]));
            }
        }

        return value;
    }

    /// <summary>Turns probabilities into each class's slope or curvature, given those with respect to log p_y.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ChainThroughSoftmax(LossPart part, Span<float> probabilities)
    {
        // A register that is loaded just after one of its lanes was stored has to wait, so all the lanes go first.
        for (int i = 0; i < Count; i++)
            probabilities[(i * _lanes) + (int)_labels[i]] -= 1;
        for (int i = 0; i < Count; i++)
        {
            foreach (ref var miss in Simd256.Cast(probabilities.Slice(i * _lanes, _lanes)))
                miss = part == LossPart.Slope ? -_perRow[i] * miss : _perRow[i] * LogisticLoss.CurvatureAt(Simd256.Abs(miss));
        }
    }
}
