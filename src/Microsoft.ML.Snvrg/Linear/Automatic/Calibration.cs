using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Turns the scores of a bounded loss, which are not log-odds, into probabilities. Every method is collective.</summary>
internal static class Calibration
{
    // Chosen by hand: bisection on the logarithm finds a factor from here to 1 to within 2%.
    private const float MinInverseTemperature = 1 / 64f;
    private const int Bisections = 8;

    /// <summary>The slope and offset that turn a binary classifier's scores into log-odds.</summary>
    public static (double Slope, double Offset) Platt(LinearProblem problem, float[] x) =>
        new PlattScaling(problem.Analysis.Summarize(x), problem.Data.TotalWeight).Fit();

    /// <summary>The factor, at most 1, on a multiclass model's scores that gives the least cross-entropy.</summary>
    public static float InverseTemperature(LinearProblem problem, float[] x)
    {
        var sample = problem.Analysis;
        sample.Score(x);
        float[] probabilities = new float[problem.Layout.Outputs];
        float[] centred = new float[problem.Layout.Outputs];

        // The cross-entropy is convex in the factor, so the sign of its slope says which half the minimum is in.
        float low = MinInverseTemperature, high = 1;
        Span<double> slope = [0];
        for (int bisection = 0; bisection < Bisections; bisection++)
        {
            float factor = MathF.Sqrt(low * high);
            slope[0] = 0;
            for (int i = 0; i < sample.Count; i++)
            {
                int label = (int)sample.Label(i);
                TensorPrimitives.Subtract(sample.Line(i), sample.Line(i)[label], centred);
                TensorPrimitives.Multiply(centred, factor, probabilities);
                Softmax.Apply(probabilities, probabilities.Length, label);
                slope[0] += sample.Weight(i) * TensorPrimitives.Dot<float>(probabilities, centred);
            }

            problem.Workspace.Cluster.Sum(slope);
            (low, high) = slope[0] > 0 ? (low, factor) : (factor, high);
        }

        return high;
    }

    /// <summary>A classifier's mean cross-entropy, after calibration if its scores are not log-odds.</summary>
    public static double CrossEntropy(LinearProblem problem, float[] x, bool calibrate)
    {
        int outputs = problem.Layout.Outputs;
        var (slope, offset) = !calibrate ? (1, 0) : outputs == 1 ? Platt(problem, x) : (InverseTemperature(problem, x), 0);
        var sample = problem.Analysis;
        sample.Score(x);

        // A binary score is the second of two logits, of which the first is zero.
        float[] logits = new float[Math.Max(2, outputs)];
        Span<double> sum = [0];
        for (int i = 0; i < sample.Count; i++)
        {
            logits[0] = 0;
            for (int output = 0; output < outputs; output++)
                logits[logits.Length - outputs + output] = (float)((slope * sample.Line(i)[output]) + offset);
            sum[0] -= sample.Weight(i) * Softmax.Apply(logits, logits.Length, (int)sample.Label(i));
        }

        problem.Workspace.Cluster.Sum(sum);
        return sum[0];
    }
}
