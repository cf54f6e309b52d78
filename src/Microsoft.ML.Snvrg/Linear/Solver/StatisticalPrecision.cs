using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// A rule to stop once the gap to the optimum is small beside the model's statistical error. With γ effective weights, n rows and
/// noise of variance φ, even the optimum's expected loss exceeds the best possible by about γ·φ / 2n (Bottou and Bousquet, 2008).
/// </summary>
/// <param name="ErrorShare">The share of that error that the gap may be.</param>
/// <param name="MaxRelativeGap">The most that it may be of the objective. Where γ nears n, the error is overstated.</param>
internal sealed record StatisticalPrecision(double ErrorShare, double MaxRelativeGap)
{
    // Chosen by hand: the decreases are taken to shrink by a ratio within these bounds, or by that one if there has been only one.
    private const double MinRatio = 0.5;
    private const double MaxRatio = 0.95;
    private const double FirstRatio = 0.8;

    // Chosen by hand: one unlucky epoch is not taken for the end of a fall, unless the one before it was within this factor of the allowed
    // gap.
    private const double MaxFallAtOnce = 30;

    // Chosen by hand: a matrix from a sample, and from an earlier point, may overstate a curvature by this factor.
    private const double DecrementMargin = 2;

    // Chosen by hand: once the objective has all but stopped falling, the optimum is taken to be within this share of the weights' length.
    private const double DistanceToSparseOptimum = 0.25;

    /// <summary>Chosen by hand: the weights end within about a tenth of a standard error of the optimum.</summary>
    public static StatisticalPrecision Final { get; } = new(0.01, 2e-3);

    /// <summary>Chosen by hand: enough to choose hyperparameters by.</summary>
    public static StatisticalPrecision Rough { get; } = new(0.1, 2e-2);

    /// <summary>Judges the gap by how the objective has been falling. Collective.</summary>
    public bool IsReached(LinearProblem problem, Objective objective, SubproblemState state, EvaluatedPoint point)
    {
        double ratio = double.IsFinite(state.ChangeBefore)
            ? Math.Clamp(state.LastChange / state.ChangeBefore, MinRatio, MaxRatio)
            : FirstRatio;
        double gap = Math.Max(
            state.LastChange * ratio / (1 - ratio), double.IsFinite(state.ChangeBefore) ? state.ChangeBefore / MaxFallAtOnce : 0);

        // A slow crawl along a flat valley looks like the end too, so the gap must also be provably less than the error itself.
        return state.Failures == 0
            && Allows(problem, objective, point, state.EffectiveWeights, gap, () => BoundOnGap(objective, point, problem.Layout));
    }

    /// <summary>
    /// Judges the gap by the Newton decrement, which needs no epoch, if the plan has the whole Hessian of a convex loss. Collective.
    /// </summary>
    public bool IsReached(LinearProblem problem, Objective objective, EpochPlan plan, EvaluatedPoint point) =>
        objective.HasConvexLoss && plan.Full?.PredictedDecrease(point.Gradient, problem.Layout.Bias) is { } decrease
        && Allows(problem, objective, point, plan.EffectiveWeights, DecrementMargin * decrease, () => 0);

    /// <summary>
    /// What convexity allows the gap to be: by L2's curvature, or under a sparse penalty, by how far off the optimum may be.
    /// </summary>
    private static double BoundOnGap(Objective objective, EvaluatedPoint point, Layout layout)
    {
        if (!objective.Regularizer.IsSmooth)
            return Math.Sqrt(point.SquaredGradient) * DistanceToSparseOptimum * Math.Max(1, point.ScoreSize);

        double leastL2 = double.PositiveInfinity;
        for (int j = 0; j < layout.Columns; j++)
            leastL2 = objective.Regularizer.PenaltyScale[j] > 0 && objective.Regularizer.L2[j] < leastL2
                ? objective.Regularizer.L2[j]
                : leastL2;
        return point.SquaredGradient / (2 * leastL2);
    }

    private bool Allows(
        LinearProblem problem, Objective objective, EvaluatedPoint point, double effectiveWeights, double gap, Func<double> bound)
    {
        // A few extreme values can supply a curvature that vanishes a little further on. The gradient's size is not misled by them.
        gap = Math.Max(gap, point.SquaredGradient / 2);
        if (!(gap <= MaxRelativeGap * point.Objective))
            return false;

        double rows = problem.Data.EffectiveRows;
        double weights = objective.Regularizer.IsSmooth ? effectiveWeights : point.X.Length - point.X.AsSpan().Count(0f);
        double errorPerVariance = Math.Clamp(weights, 1, Math.Max(1, rows)) / (2 * rows);
        bool Within(double variance) => gap <= ErrorShare * errorPerVariance * variance && bound() <= errorPerVariance * variance;
        if (!problem.Family.HasDispersion)
            return Within(1);

        // Wild labels inflate a robust loss, but not its slopes. Those take a pass, so the loss is tried first.
        return Within(2 * point.Loss.Value)
            && (objective.Loss.IsSquared
                || Within(Math.Pow(problem.Analysis.SlopeSpread(point.X, objective.Loss), 2) / problem.Analysis.MeanCurvature(
                    point.X, objective.Loss)));
    }
}
