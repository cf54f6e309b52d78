using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>The loss of one example, from the network's outputs.</summary>
internal static class OutputLoss
{
    /// <summary>
    /// Derived: odds below e^−17 are lost when a float adds them to 1, and count as zero. Their deltas cannot then turn denormal
    /// on the way back, and an example that is classified that surely skips most of the backward pass.
    /// </summary>
    private const float MinLogOdds = -17;

    /// <summary>Returns the loss, and writes <paramref name="scale"/> times its gradient to <paramref name="delta"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Evaluate(LearningTask task, ReadOnlySpan<float> outputs, float label, float scale, Span<float> delta)
    {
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
