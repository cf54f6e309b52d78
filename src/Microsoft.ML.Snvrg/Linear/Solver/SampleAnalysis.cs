using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Judges an iterate on the sample. Every method is collective, and needs only sums over the ranks.</summary>
internal sealed class SampleAnalysis
{
    private readonly LinearProblem _problem;
    private readonly ICluster _cluster;
    private readonly RowProducts _products;
    private readonly float[] _lines;

    public SampleAnalysis(LinearProblem problem, Workspace workspace)
    {
        (_problem, _cluster) = (problem, workspace.Cluster);
        _products = new RowProducts(problem.Sample.Rows, problem.Layout, workspace);
        _lines = _products.NewLines();
    }

    private int Count => _problem.Sample.Rows.Count;

    private int Outputs => _problem.Layout.Outputs;

    /// <summary>The class that a row's scores predict.</summary>
    public static int Predict(ReadOnlySpan<float> scores) => scores.Length == 1 ? (scores[0] > 0 ? 1 : 0) : TensorPrimitives.IndexOfMax(scores);

    /// <summary>The labels less the scores; at a null point, the labels.</summary>
    public WeightedValues Residuals(float[]? x)
    {
        if (x is not null)
            _products.Multiply<Plain>(x, _lines);
        var residuals = new (float Value, float Weight)[Count];
        for (int i = 0; i < residuals.Length; i++)
            residuals[i] = (Label(i) - (x is null ? 0 : _lines[i]), (float)Weight(i));
        return new WeightedValues(residuals, _cluster);
    }

    /// <summary>The root mean square of the loss's slope, for the output where it is largest: the noise in a gradient.</summary>
    public double SlopeSpread(float[] x, LossFunction loss)
    {
        _products.Differentiate(loss, LossPart.Slope, x, _lines);
        double[] squares = new double[Outputs];
        for (int i = 0; i < Count; i++)
        {
            // The slopes come weighted, so their squares have one weight too many.
            double weight = Math.Max(float.Epsilon, _problem.Sample.Rows[i].Weight);
            for (int output = 0; output < Outputs; output++)
                squares[output] += Math.Pow(Line(i)[output], 2) / weight * _problem.Sample.Scale;
        }

        _cluster.Sum(squares);
        return Math.Sqrt(squares.Max());
    }

    /// <summary>The loss's gradient.</summary>
    public float[] Gradient(float[] x, LossFunction loss)
    {
        float[] gradient = new float[x.Length];
        _products.Differentiate(loss, LossPart.Slope, x, _lines);
        _products.MultiplyTransposed<Plain>(_lines, _problem.Sample.Scale, gradient);
        _cluster.Sum(gradient);
        return gradient;
    }

    public ClassifierSummary Summarize(float[] x)
    {
        _products.Multiply<Plain>(x, _lines);
        var summary = new ClassifierSummary(_problem.Data.ClassWeights.Length, ranked: Outputs == 1);
        for (int i = 0; i < Count; i++)
            summary.Add(Line(i)[0], Predict(Line(i)), (int)Label(i), Weight(i));
        summary.Total(_cluster);
        return summary;
    }

    /// <summary>The factor, at most 1, on a multiclass model's scores that gives the least cross-entropy.</summary>
    public float Temperature(float[] x)
    {
        _products.Multiply<Plain>(x, _lines);
        float[] probabilities = new float[Outputs], centred = new float[Outputs];

        // The cross-entropy is convex in the factor, so the sign of its slope says which half the minimum is in.
        float low = 1 / 64f, high = 1;
        Span<double> slope = [0];
        for (int halving = 0; halving < 8; halving++)
        {
            float factor = MathF.Sqrt(low * high);
            slope[0] = 0;
            for (int i = 0; i < Count; i++)
            {
                TensorPrimitives.Subtract(Line(i), TensorPrimitives.Max(Line(i)), centred);
                TensorPrimitives.Multiply(centred, factor, probabilities);
                TensorPrimitives.SoftMax(probabilities, probabilities);
                slope[0] += Weight(i) * (TensorPrimitives.Dot<float>(probabilities, centred) - centred[(int)Label(i)]);
            }

            _cluster.Sum(slope);
            (low, high) = slope[0] > 0 ? (low, factor) : (factor, high);
        }

        return high;
    }

    /// <summary>A classifier's mean cross-entropy, after calibration if its scores are not log-odds.</summary>
    public double CrossEntropy(float[] x, bool calibrate)
    {
        var (slope, offset) = !calibrate ? (1, 0) : Outputs == 1 ? Summarize(x).Calibrate(_problem.Data.TotalWeight) : (Temperature(x), 0);
        _products.Multiply<Plain>(x, _lines);
        double[] logits = new double[Math.Max(2, Outputs)], sum = [0];
        for (int i = 0; i < Count; i++)
        {
            for (int output = 0; output < Outputs; output++)
                logits[Outputs == 1 ? 1 : output] = (slope * Line(i)[output]) + offset;
            double top = logits.Max();
            sum[0] += Weight(i) * (top + Math.Log(logits.Sum(logit => Math.Exp(logit - top))) - logits[(int)Label(i)]);
        }

        _cluster.Sum(sum);
        return sum[0];
    }

    private ReadOnlySpan<float> Line(int row) => _lines.AsSpan(row * _products.Lanes, Outputs);

    private float Label(int row) => _problem.Sample.Rows[row].Label;

    private double Weight(int row) => _problem.Sample.Rows[row].Weight * _problem.Sample.Scale;
}
