using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// The strengths that follow from a formula: where the search for L2 begins, and the penalty's λ. Every method is collective.
/// </summary>
internal static class Strengths
{
    // Chosen by hand: a strength of this over the number of rows is worth a tenth of a row, and only keeps a problem well posed.
    private const double Weak = 0.1;

    // Chosen by hand: keeps the strength above zero for a constant label.
    private const double MinDispersion = 1e-6;

    // Chosen by hand: a margin that keeps a path's first model empty despite rounding.
    private const double EmptyModelMargin = 1.01;

    /// <summary>
    /// A weak L2 for each unit of the columns' variance. Beside a sparse penalty it must not shrink the weights that are selected.
    /// </summary>
    public static double FirstL2(LinearProblem problem) =>
        Weak * (problem.Options.HasSparsePenalty ? 1 : Math.Max(1, problem.Coordinates.Variance.Sum())) / problem.Units.Count
        * problem.Coordinates.Label.L2Unit
        * (problem.Family.HasLogLink && !problem.Options.HasSparsePenalty ? Dispersion(problem.Rows) : 1);

    /// <summary>
    /// A sparse penalty gets the λ that a column of pure noise is unlikely to overcome at <paramref name="x"/>: the universal threshold
    /// of Donoho and Johnstone, √(2·log d / n) times the spread of a row's gradient.
    /// </summary>
    public static double OfPenalty(LinearProblem problem, LossFunction loss, float[] x)
    {
        var (label, rows) = (problem.Coordinates.Label, problem.Units.Count);
        if (!problem.Options.HasSparsePenalty)
            return Weak / rows * label.LossUnit;

        float[] variance = problem.Coordinates.Variance;
        double typicalVariance = variance.Sum(v => (double)v * v) / Math.Max(double.Epsilon, variance.Sum(v => (double)v));
        double weights = Math.Max(2, (double)variance.Count(v => v > 0) * problem.Layout.Outputs);
        double spread = Hyperparameters.Snap(problem.Analysis.SlopeSpread(x, loss));
        return label.LossUnit / label.Scale * spread * Math.Sqrt(2 * Math.Log(weights) * typicalVariance / rows)
            / problem.Objectives.SlopePerStrength;
    }

    /// <summary>The least λ at which no feature enters the model.</summary>
    public static double OfEmptyModel(LinearProblem problem, Family family)
    {
        var (layout, coordinates) = (problem.Layout, problem.Coordinates);
        float[] gradient = problem.Analysis.Gradient(problem.NullModel(), (family.Convex ?? family).Loss(1));
        double largest = 1e-20;
        for (int output = 0; output < layout.Outputs; output++)
        {
            var g = layout.Output(gradient, output);
            for (int j = 0; j < layout.Columns; j++)
            {
                double centred = Math.Abs(g[j] - (coordinates.Mean[j] * g[layout.Bias]));
                if (coordinates.InverseScale(j) > 0)
                    largest = Math.Max(largest, centred / (problem.Objectives.PenaltyIsScaled ? 1 : coordinates.InverseScale(j)));
            }
        }

        return EmptyModelMargin * largest * coordinates.Label.LossUnit / coordinates.Label.Scale / problem.Objectives.SlopePerStrength;
    }

    /// <summary>The variance of labels whose mean is 1. Other families' labels are in units of their spread already.</summary>
    private static double Dispersion(ScoredLabels rows) =>
        Math.Max(MinDispersion, Math.Pow(rows.Collect(row => rows.Labels[row]).Deviation(centre: 1), 2));
}
