using MathNet.Numerics.LinearAlgebra;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Newton's method with halving, in double precision, for the convex losses with L2. It shares nothing with the library.</summary>
internal static class PlainSolver
{
    public static (double[][] Model, double Objective) Minimize(string loss, Examples data, double l2)
    {
        int outputs = data.Task == LearningTask.Multiclass ? data.Classes : 1, stride = data.Width + 1;
        double[][] Model(Vector<double> x) => [.. x.Chunk(stride)];
        double Value(Vector<double> x) => Objective(loss, data, l2, Model(x));
        var ridge = Vector<double>.Build.Dense(outputs * stride, at => at % stride == data.Width ? 0 : l2);
        double total = data.Weights?.Sum() ?? data.Count;

        var x = Vector<double>.Build.Dense(ridge.Count);
        for (int iteration = 0; iteration < 500; iteration++)
        {
            double[] gradient = ridge.PointwiseMultiply(x).ToArray();
            double[,] hessian = Matrix<double>.Build.DenseOfDiagonalVector(ridge).ToArray();
            for (int i = 0; i < data.Count; i++)
            {
                double[] z = [.. data.Features[i].Select(value => (double)value), 1];
                var (slope, curvature) = Derivatives(
                    loss, [.. Model(x).Select(w => w.Zip(z, (weight, value) => weight * value).Sum())], data.Labels[i]);
                double share = (data.Weights?[i] ?? 1) / total;
                for (int a = 0; a < x.Count; a++)
                {
                    gradient[a] += share * slope[a / stride] * z[a % stride];
                    for (int b = 0; b < x.Count; b++)
                        hessian[a, b] += share * curvature(a / stride, b / stride) * z[a % stride] * z[b % stride];
                }
            }

            // Scaled to a unit diagonal, and damped just enough for the directions in which the objective is flat.
            var unit = Vector<double>.Build.Dense(x.Count, a => 1 / Math.Sqrt(hessian[a, a] + 1e-300));
            var scaled = Matrix<double>.Build.Dense(x.Count, x.Count, (a, b) => (hessian[a, b] * unit[a] * unit[b]) + (a == b ? 1e-13 : 0));
            var step = scaled.Solve(unit.PointwiseMultiply(Vector<double>.Build.Dense(gradient))).PointwiseMultiply(unit);
            double before = Value(x);
            for (int halving = 0; halving < 60 && !(Value(x - step) < before); halving++)
                step /= 2;
            if (!(Value(x - step) < before * (1 - 1e-13)))
                break;
            x -= step;
        }

        return (Model(x), Value(x));
    }

    public static double Objective(string loss, Examples data, double l2, double[][] model) =>
        PlainObjective.Loss(loss, data, model) + (l2 / 2 * model.SelectMany(w => w[..^1]).Sum(w => w * w));

    private static (double[] Slope, Func<int, int, double> Curvature) Derivatives(string loss, double[] scores, float label)
    {
        double residual = scores[0] - label, p = 1 / (1 + Math.Exp(-scores[0])), width = 1.345 * PlainObjective.ResidualScale;
        double[] odds = [.. scores.Select(score => Math.Exp(score - scores.Max()))];
        double[] probabilities = [.. odds.Select(own => own / odds.Sum())];
        if (PlainObjective.Power(loss) is { } power)
        {
            double push = Math.Exp((2 - power) * scores[0]), pull = label * Math.Exp((1 - power) * scores[0]);
            return ([push - pull], (_, _) => ((2 - power) * push) + ((power - 1) * pull));
        }

        return loss switch
        {
            "Squared" => ([residual], (_, _) => 1),
            "Huber" => ([Math.Clamp(residual, -width, width)], (_, _) => width / Math.Max(width, Math.Abs(residual))),
            "Logistic" => ([p - label], (_, _) => p * (1 - p)),
            _ => ([.. probabilities.Select((own, c) => own - (c == label ? 1 : 0))], (c, d) =>
                probabilities[c] * ((c == d ? 1 : 0) - probabilities[d])),
        };
    }
}
