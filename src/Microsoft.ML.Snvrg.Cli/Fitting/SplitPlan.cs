using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Which rows a run holds out, for which purpose.</summary>
/// <param name="Measured">The splits whose results are reported.</param>
/// <param name="Inner">Folds of a lone split's training rows, for whatever must be chosen without its held-out rows.</param>
internal sealed record SplitPlan(Split[] Measured, Split[] Inner)
{
    // As in the benchmarks. The folds of a sweep are few, so that it gets through more trials, and those of a threshold are the usual five.
    private const double HeldOutShare = 0.3;
    private const int SweepFolds = 3;
    private const int ThresholdFolds = 5;

    // From this many rows, one split holds out enough to choose by, and folds would only take longer. Chosen by hand.
    private const int MinRowsForOneSplit = 5000;

    /// <summary>Splits of some training rows, for a choice that needs no more than a fair look. None if they cannot be split.</summary>
    public static Split[] Within(Problem problem, int[] rows, int seed) =>
        Math.Min(problem.MaxFolds(rows), SweepFolds) is not (>= 2 and int folds) ? []
        : rows.Length >= MinRowsForOneSplit ? [problem.HoldOut(rows, HeldOutShare, seed)]
        : problem.Folds(rows, folds, seed);

    public static SplitPlan For(Problem problem, int? folds, bool sweeps, bool choosesThreshold, int seed)
    {
        // A sweep takes the folds for itself, so that some rows are left which took no part in its choice.
        if (folds is int count && !sweeps && problem.GivenSplit is null)
            return new SplitPlan(problem.Folds(problem.Rows, count, seed), []);

        Split only = problem.GivenSplit ?? problem.HoldOut(problem.Rows, HeldOutShare, seed);
        if (sweeps || choosesThreshold)
            folds ??= Math.Clamp(problem.MaxFolds(only.Train), 2, sweeps ? SweepFolds : ThresholdFolds);
        return new SplitPlan([only], folds is null ? [] : problem.Folds(only.Train, folds.Value, seed));
    }
}
