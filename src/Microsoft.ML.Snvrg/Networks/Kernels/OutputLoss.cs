using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>The loss of one example, from the network's outputs.</summary>
internal static class OutputLoss
{
    /// <summary>
    /// Derived: odds below e^−17 are lost when a float adds them to 1, and count as zero. Their deltas cannot then turn denormal
    /// on the way back, and an example that is classified that surely skips most of the backward pass.
    /// </summary>
    private const float MinLogOdds = -17;

    /// <summary>
    /// Returns the given loss or the task's usual one, and writes <paramref name="scale"/> times its gradient to <paramref name="delta"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Evaluate(
        LearningTask task, LossFunction? loss, ReadOnlySpan<float> outputs, float label, float scale, Span<float> delta)
    {
        if (loss?.Mistakes is { } mistakes)
            return UnderMistakes(mistakes, outputs, (int)label, scale, delta);
        if (loss is not null)
            return EvaluateGiven(task, loss, outputs, label, scale, delta);

        switch (task)
        {
            case LearningTask.Multiclass:
                return CrossEntropy(outputs, (int)label, scale, delta);
            case LearningTask.Binary:
                float sign = label > 0 ? 1 : -1;
                float margin = sign * outputs[0];
                float odds = Exp(-Math.Abs(margin));
                delta[0] = -sign * scale * (margin > 0 ? odds : 1) / (1 + odds);
                return Math.Log(1.0 + odds) - Math.Min(margin, 0);
            default:
                float residual = outputs[0] - label;
                delta[0] = scale * residual;
                return 0.5 * residual * residual;
        }
    }

    public static bool IsMisclassified(LearningTask task, ReadOnlySpan<float> outputs, float label) => task switch
    {
        LearningTask.Multiclass => TensorPrimitives.IndexOfMax(outputs) != (int)label,
        LearningTask.Binary => (outputs[0] > 0) != (label > 0),
        _ => false,
    };

    /// <summary>A multiclass loss is a function of log p, so its gradient is a multiple of the cross-entropy's.</summary>
    private static double EvaluateGiven(
        LearningTask task, LossFunction loss, ReadOnlySpan<float> outputs, float label, float scale, Span<float> delta)
    {
        bool multiclass = task == LearningTask.Multiclass;
        float score = multiclass ? (float)-CrossEntropy(outputs, (int)label, scale: -1, delta) : outputs[0];
        if (!multiclass)
            delta[0] = 1;

        // Flushed, since a bounded loss's slope falls towards the denormal range on the rows that it gives up on.
        float slope = scale * Apply(loss, LossPart.Slope, score, label);
        foreach (ref float value in delta)
            value = Math.Abs(value * slope) < Lanewise.Negligible ? 0 : value * slope;

        // Some losses bound their argument, and would hide a NaN from the check for divergence.
        return float.IsNaN(score) ? double.NaN : Apply(loss, LossPart.Value, score, label);
    }

    private static double UnderMistakes(Mistakes mistakes, ReadOnlySpan<float> outputs, int label, float scale, Span<float> delta)
    {
        Span<float> posterior = stackalloc float[delta.Length];
        outputs.CopyTo(delta);
        Softmax.Apply(delta, delta.Length, label, MinLogOdds);
        float likelihood = mistakes.Infer(delta, label, posterior);
        TensorPrimitives.Subtract<float>(delta, posterior, delta);
        TensorPrimitives.Multiply(delta, scale, delta);
        return -Math.Log(likelihood);
    }

    private static float Apply(LossFunction loss, LossPart part, float score, float label)
    {
        Span<float> scores = stackalloc float[Simd256.Lanes], labels = stackalloc float[Simd256.Lanes];
        scores.Fill(score);
        labels.Fill(label);
        loss.Apply(part, scores, labels, scores);
        return scores[0];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double CrossEntropy(ReadOnlySpan<float> scores, int label, float scale, Span<float> delta)
    {
        scores.CopyTo(delta);
        double logProbability = Softmax.Apply(delta, delta.Length, label, MinLogOdds);
        foreach (ref float value in delta)
            value *= scale;

        // In double precision, since a float would lose p − 1 when p is near 1.
        delta[label] = (float)(scale * (Math.Exp(logProbability) - 1));
        return -logProbability;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float Exp(float exponent) => exponent < MinLogOdds ? 0 : MathF.Exp(exponent);
}
