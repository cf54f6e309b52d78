using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// Finds weights that are held back by a few rows whose values stand far apart, such as 9999 for "missing". The least change
/// of such a weight moves those rows' scores a long way, so small steps cannot get past them. Every method is collective.
/// </summary>
internal static class FarValues
{
    // Chosen by hand: the other rows must want the weight moved by this many standard errors.
    private const double MinStandardErrors = 4;

    // Chosen by hand: half a hundredth of a nat a row.
    private const double MaterialGain = 0.01;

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
        double dispersion = problem.Data.Task == LearningTask.Regression ? Math.Pow(analysis.SlopeSpread(x, objective.Loss), 2) : 1;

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
                double squaredErrors = problem.Data.EffectiveRows * slope * slope / (curvature * dispersion);
                if (curvature > 0 && squaredErrors > MinStandardErrors * MinStandardErrors)
                    steps.Add(new BulkStep(column, at, bias, -slope / curvature, mean, Gain: squaredErrors / problem.Data.EffectiveRows));
            }
        }

        return steps;
    }

    /// <summary>Takes all the steps, whatever they cost the far rows.</summary>
    public static float[] Release(List<BulkStep> steps, float[] x) => steps.Aggregate(x, (at, step) => step.From(at));

    /// <summary>Takes those steps that lower the objective, as they do where the far rows agree with the others.</summary>
    public static float[] StepPast(LinearProblem problem, Objective objective, float[] x)
    {
        double Value(float[] at) => problem.Analysis.MeanLoss(at, objective.Loss) + objective.Regularizer.Value(at);
        foreach (var step in HeldWeights(problem, objective, x))
        {
            float[] moved = step.From(x);
            x = Value(moved) < Value(x) ? moved : x;
        }

        return x;
    }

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
/// <param name="Gain">In a regression, the share of the squared error that the step should remove. For a classifier, twice the fall in the mean loss.</param>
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
