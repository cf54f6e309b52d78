using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Decides whether a regression should set rows aside. It does so only if their residuals stand apart from all the others, across
/// a <see cref="TailGap"/>. A long tail, counts and zero-inflated labels have no such gap, and keep the squared loss and its mean.
/// </summary>
internal static class OutlierSearch
{
    // Chosen by hand: outliers blur the gap in a least-squares fit, so this little evidence there is worth a robust fit.
    private const double EvidenceForRobustFit = 1;

    // Chosen by hand: rows with far feature values are given up only if that removes this share of the others' squared error.
    private const double MinGainFromFarRows = 0.2;

    /// <summary>A rough fit under the trimmed loss, or null if the squared one is to be kept. Collective.</summary>
    public static FitResult? Run(LinearProblem problem, FitSteps steps, FitResult squared)
    {
        float[]? robust = PastFarRows(problem, squared) ?? HuberSolution(problem, steps, squared.X);
        if (robust is null || FindGap(problem, robust) is not { IsClear: true } gap)
            return null;

        var family = LossFamily.Trimmed(gap.Cutoff, problem.Coordinates.Label);
        return steps.Settle(family, robust, steps.Automatic.First(family, robust));
    }

    /// <summary>A start at which the rows with far feature values no longer hold any weight back, or null if they do no harm.</summary>
    private static float[]? PastFarRows(LinearProblem problem, FitResult squared)
    {
        var held = squared.HeldWeights(problem);
        return held.Sum(step => step.Gain) >= MinGainFromFarRows ? held.Aggregate(squared.X, (x, step) => step.From(x)) : null;
    }

    /// <summary>The Huber loss's solution, or null if the least-squares residuals give no reason to look for it.</summary>
    private static float[]? HuberSolution(LinearProblem problem, FitSteps steps, float[] leastSquares)
    {
        if (FindGap(problem, leastSquares) is not { Evidence: >= EvidenceForRobustFit })
            return null;

        // A wild enough label leaves least squares further from the other rows than a constant is.
        float[] start = new[] { leastSquares, problem.NullModel() }.MinBy(x => problem.Analysis.NoiseResiduals(x).Distances(centre: 0).Median())!;
        return steps.Settle(LossFamily.Huber, start, steps.Automatic.First(LossFamily.Huber, start)).X;
    }

    private static TailGap? FindGap(LinearProblem problem, float[] x)
    {
        var distances = problem.Analysis.NoiseResiduals(x).Distances(problem.Analysis.Residuals(x).Median());
        double? given = problem.Options.GivenResidualScale / problem.Coordinates.Label.Scale;
        double spread = given ?? Math.Max(AutomaticHyperparameters.MinResidualScale, WeightedValues.PerMedianDeviation * distances.Median());
        return TailGap.Find(distances, spread, problem.Data.EffectiveRows);
    }
}
