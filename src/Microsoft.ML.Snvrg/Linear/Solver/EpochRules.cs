namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>What the outer loop concludes from an epoch.</summary>
/// <remarks>
/// The constants were tuned by hand for the time to converge, which the linear benchmark measures, unless they say otherwise.
/// </remarks>
internal static class EpochRules
{
    // Derived: the objective's relative rounding error is a few single-precision ulps if one row dominates it.
    // A row also has its score's error times its slope, which many rows average out.
    private const double RoundingError = 4e-7;

    // Within that error, an epoch is kept unless stationarity rises by this factor, and is progress if it falls by that one.
    private const double MaxStationarityRise = 1.5;
    private const double MinStationarityFall = 0.999;

    // The curvature moves with the objective, so the preconditioner is rebuilt after a large relative change of the loss. After a small
    // one it is rebuilt if an epoch failed or it is old, and after next to none only when it is very old.
    private const double SmallChange = 1e-3;
    private const int Old = 4;
    private const int VeryOld = 16;

    // Derived: no run in single precision gets below this, so progress towards a tolerance of zero is measured against it.
    private const double MinReachableStationarity = 1e-9;

    // Chosen by hand: the objective may still be this many tolerances, relative to its size, above its minimum.
    private const double MaxGapPerTolerance = 10;

    // Chosen by hand: after a slow epoch, at least this many more like it may be to come.
    private const double SlowEpochsAhead = 20;

    // Chosen by hand: a gradient this far below the tolerance, relative to the objective, needs no epoch to confirm it.
    private const double ConclusiveShare = 0.01;

    // Chosen by hand: within the tolerance, this many epochs without progress show that single precision allows no more.
    private const int ConclusiveFailures = 3;

    /// <summary>
    /// Whether the gradient is within the tolerance and the objective has stopped falling. A small gradient alone can hide a large
    /// gap: when a class is very rare, when a robust loss is nearly flat, or when columns are nearly collinear. The second test is
    /// relative, so no scale has a say in it.
    /// </summary>
    public static bool HasConverged(SubproblemState state, EvaluatedPoint point, double tolerance, double negligibleObjective)
    {
        if (!(point.Stationarity <= tolerance))
            return false;

        double size = point.Objective + negligibleObjective;

        // If the gap falls as slowly as 1/k, it is k times the last change after k epochs.
        double gap = state.LastChange * Math.Max(state.Epochs, state.Step.SlowEpochs > 0 ? SlowEpochsAhead : 1);
        return gap <= MaxGapPerTolerance * tolerance * size
            || point.Stationarity <= ConclusiveShare * tolerance * size
            || state.Failures >= ConclusiveFailures;
    }

    /// <summary>Decides whether to keep an epoch, counts it as a failure if it made no progress, and adjusts the step.</summary>
    public static bool Judge(SubproblemState state, EvaluatedPoint before, EvaluatedPoint after, long rows)
    {
        // Near the optimum the objective changes by less than its rounding error, and the gradient must decide.
        double rounding = RoundingError * (before.Objective + (before.ScoreSize * Math.Sqrt(before.Objective / rows)));
        double decrease = before.Objective - after.Objective;
        bool clearlyBetter = decrease > rounding && double.IsFinite(after.Stationarity);
        bool kept = clearlyBetter || (decrease >= -rounding && after.Stationarity < MaxStationarityRise * before.Stationarity);

        bool progress = clearlyBetter || (kept && after.Stationarity < MinStationarityFall * state.StationarityAtProgress);
        state.Epochs++;
        state.ChangeBefore = state.LastChange;
        state.LastChange = Math.Abs(decrease);
        state.Failures = progress ? 0 : state.Failures + 1;
        if (progress)
            state.StationarityAtProgress = after.Stationarity;

        if (kept)
            state.Step.AfterKeptEpoch(decrease);
        else
            state.Step.AfterUndoneEpoch(overflowed: !double.IsFinite(decrease));
        return kept;
    }

    /// <summary>If the preconditioner is out of date, makes <paramref name="point"/> where the next one is built.</summary>
    public static void RenewPreconditioner(SubproblemState state, EvaluatedPoint point, bool kept, double largeChange)
    {
        state.PreconditionerAge += kept ? 1 : 0;
        double change = Math.Abs(1 - (point.Loss.Value / state.LossAtPreconditioner));
        bool stale = change > largeChange
            || (change > SmallChange && (!kept || state.PreconditionerAge >= Old))
            || state.PreconditionerAge >= VeryOld;
        if (!stale)
            return;

        state.PreconditionerPoint = point.X;
        state.LossAtPreconditioner = point.Loss.Value;
        state.PreconditionerAge = 0;
    }

    /// <summary>
    /// How much of a subproblem is done, from 0 to 1. Convergence is roughly linear, so this counts digits of stationarity.
    /// </summary>
    public static double ShareDone(SubproblemState state, EvaluatedPoint point, double tolerance)
    {
        if (point.Stationarity <= tolerance)
            return 1;
        double gained = Math.Log(state.FirstStationarity / point.Stationarity);
        double needed = Math.Log(state.FirstStationarity / Math.Max(tolerance, MinReachableStationarity));
        return Math.Clamp(double.MaxNumber(gained / needed, 0), 0, 1);
    }
}
