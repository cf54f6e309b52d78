using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// Finds weights that are held back by a few rows whose values stand far apart, such as 9999 for "missing". The least change
/// of such a weight moves those rows' scores a long way, so small steps cannot get past them. Every method is collective.
/// </summary>
internal static class FarValues
{
    // Chosen by hand: half a hundredth of a nat a row.
    private const double MaterialGain = 0.01;

    // Chosen by hand: more different far values than this are a tail.
    private const int MaxCodes = 3;

    /// <summary>Whether a user would notice the difference that these steps make.</summary>
    public static bool AreMaterial(List<BulkStep> steps) => steps.Sum(step => step.Gain) >= MaterialGain;

    /// <summary>For each weight that is held back, the Newton step that the other rows would take.</summary>
    public static List<BulkStep> HeldWeights(LinearProblem problem, Objective objective, float[] x)
    {
        FarColumn[] columns = [.. problem.Coordinates.Far];
        if (columns.Length == 0)
            return [];

        var analysis = problem.Analysis;
        var layout = problem.Layout;
        float[] slopes = OfOtherRows(problem, columns, objective.Loss, LossPart.Slope, x);
        float[] curvatures = OfOtherRows(problem, columns, objective.Loss, LossPart.Curvature, x);
        float[] gradient = problem.Sample.Moment<Plain>(slopes);
        float[] sums = problem.Sample.Moment<Plain>(curvatures);
        float[] squares = problem.Sample.Moment<Squared>(curvatures);
        double dispersion = problem.Family.HasDispersion ? Math.Pow(analysis.SlopeSpread(x, objective.Loss), 2) : 1;

        var steps = new List<BulkStep>();
        float[] penaltySlopes = new float[layout.Stride];
        for (int output = 0; output < layout.Outputs; output++)
        {
            objective.Regularizer.Slopes(layout.Output(x, output), penaltySlopes);
            int bias = (output * layout.Stride) + layout.Bias;
            foreach (int column in columns.Select(far => far.Column))
            {
                int at = (output * layout.Stride) + column;
                double mean = sums[at] / sums[bias];
                double curvature = squares[at] - (mean * sums[at]);
                double slope = gradient[at] - (mean * gradient[bias]) + (objective.Regularizer.L2[column] * x[at]);
                slope = Math.CopySign(Math.Max(0, Math.Abs(slope) - penaltySlopes[column]), slope);
                double squaredErrors = problem.Units.Count * slope * slope / (curvature * dispersion);
                if (curvature > 0 && squaredErrors > RowLosses.Surely * RowLosses.Surely)
                    steps.Add(new BulkStep(column, at, bias, -slope / curvature, mean, Gain: squaredErrors / problem.Units.Count));
            }
        }

        return steps;
    }

    /// <summary>
    /// Whether the far values that hold these weights back are mere codes. If the labels of their rows lie off the average on the side
    /// that the column points to, as a farm's price does, the values are real.
    /// </summary>
    public static bool AreCodes(LinearProblem problem, List<BulkStep> steps)
    {
        if (!AreMaterial(steps))
            return false;

        var (sample, step) = (problem.Sample, steps.MaxBy(step => step.Gain)!);
        var far = problem.Coordinates.Far.First(far => far.Column == step.Column);
        int Side(int row) =>
            sample.Rows[row][far.Column] - far.Centre is var distance && Math.Abs(distance) > far.Reach
                ? Math.Sign(distance * step.Length)
                : 0;

        var values = Enumerable.Range(0, sample.Rows.Count).Where(row => Side(row) != 0).Select(row => sample.Rows[row][far.Column]);
        Span<double> kinds = [values.Distinct().Count()];
        problem.Workspace.Cluster.Max(kinds);
        if (kinds[0] > MaxCodes)
            return false;

        float[] slopes = sample.Derivatives(problem.Family.Likelihood.Loss(1), LossPart.Slope, problem.NullModel());
        int output = step.Weight / problem.Layout.Stride;
        return problem.Rows.StandardScore(row => -slopes[(row * problem.Rows.Lanes) + output] / sample.Scored.Weights[row], Side)
            < RowLosses.Surely;
    }

    /// <summary>
    /// Those of some long-tailed columns whose bulk clearly says something about the label that <paramref name="x"/> misses.
    /// </summary>
    public static FarColumn[] Underused(LinearProblem problem, List<FarColumn> columns, LossFunction loss, float[] x)
    {
        var sample = problem.Sample;
        int outputs = problem.Layout.Outputs;
        float[] slopes = sample.Derivatives(loss, LossPart.Slope, x);
        double[] sums = new double[2 * columns.Count * outputs];
        problem.Workspace.Team.For(columns.Count, (k, _) =>
        {
            var (column, centre, reach) = columns[k];
            for (int row = 0; row < sample.Rows.Count; row++)
            {
                var stored = sample.Rows[row];
                double value = stored[column] - centre;
                for (int output = 0; output < outputs && Math.Abs(value) <= reach; output++)
                {
                    double term = sample.Scale * value * slopes[(row * sample.Products.Lanes) + output];
                    sums[2 * ((k * outputs) + output)] += term;
                    sums[(2 * ((k * outputs) + output)) + 1] += term * term * problem.Multiples[row];
                }
            }
        });

        problem.Workspace.Cluster.Sum(sums);
        bool IsClear(int at) => Math.Abs(sums[2 * at]) > RowLosses.Clearly * Math.Sqrt(sums[(2 * at) + 1]);
        return [.. columns.Where((_, k) => Enumerable.Range(k * outputs, outputs).Any(IsClear))];
    }

    /// <summary>Takes all the steps, whatever they cost the far rows.</summary>
    public static float[] Release(List<BulkStep> steps, float[] x) => steps.Aggregate(x, (at, step) => step.From(at));

    /// <summary>Each sampled row's weighted slope or curvature, and zero for a row with a far value.</summary>
    private static float[] OfOtherRows(LinearProblem problem, FarColumn[] columns, LossFunction loss, LossPart part, float[] x)
    {
        var products = problem.Sample.Products;
        float[] lines = problem.Sample.Derivatives(loss, part, x);
        var byColumn = new FarColumn?[problem.Layout.Columns];
        Array.ForEach(columns, far => byColumn[far.Column] = far);
        for (int i = 0; i < problem.Sample.Rows.Count; i++)
        {
            var row = problem.Sample.Rows[i];
            for (int k = 0; k < row.Count; k++)
            {
                if (byColumn[row.Columns[k]] is { } far && Math.Abs(row.Values[k] - far.Centre) > far.Reach)
                    lines.AsSpan(i * products.Lanes, products.Lanes).Clear();
            }
        }

        return lines;
    }
}

/// <summary>A change of one weight, with the change of the bias that keeps the mean score.</summary>
/// <param name="Column">The weight's column.</param>
/// <param name="Weight">Its position in a vector.</param>
/// <param name="Bias">The position of its output's bias.</param>
/// <param name="Length">What is added to the weight.</param>
/// <param name="Mean">The column's mean.</param>
/// <param name="Gain">
/// In a regression, the share of the squared error that the step should remove. For a classifier, twice the fall in the mean loss.
/// </param>
internal sealed record BulkStep(int Column, int Weight, int Bias, double Length, double Mean, double Gain)
{
    public float[] From(float[] x)
    {
        float[] moved = [.. x];
        moved[Weight] += (float)Length;
        moved[Bias] -= (float)(Length * Mean);
        return moved;
    }
}
