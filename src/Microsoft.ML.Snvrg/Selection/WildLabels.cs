using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>
/// Finds a regression's rows whose residuals stand apart from all the others, across a <see cref="TailGap"/>. A long tail has no such
/// gap. Labels that are often zero, such as insurance claims, are judged among those that are not. Every method is collective.
/// </summary>
internal sealed class WildLabels
{
    /// <summary>Chosen by hand: in units of the labels' spread, a smaller residual is lost in single precision.</summary>
    public const float MinResidualScale = 1e-4f;

    // Chosen by hand: a label with this share of the weight is ordinary, and a model may fit its rows exactly. Zero needs only that share.
    private const double CommonShare = 1 / 3.0;
    private const double CommonShareOfZero = 0.05;

    private readonly float _common;
    private readonly float _zero;
    private readonly double? _givenScale;

    /// <param name="rows">The labels, in the solver's units.</param>
    /// <param name="scale">Those units.</param>
    /// <param name="givenScale">The size of an ordinary residual in the label's units, if the user gave it.</param>
    public WildLabels(ScoredLabels rows, LabelScale scale, double? givenScale)
    {
        var labels = rows.Collect(row => rows.Labels[row]);
        float IfCommon(float label, double minShare) =>
            labels.Share(other => other == label) is var share && share >= minShare && share < 1 ? label : float.NaN;

        _common = IfCommon(labels.Quantile(0.5), CommonShare);
        _zero = IfCommon(scale.ToSolver(0), CommonShareOfZero);
        _givenScale = givenScale / scale.Scale;
    }

    /// <summary>
    /// Whether a model of all the rows foresees the far ones, by scoring them towards their labels. They are then no errors.
    /// </summary>
    /// <param name="leftOut">That model's left-out scores.</param>
    /// <param name="isFar">Whether a row stands apart.</param>
    public static bool AreExplained(ScoredLabels leftOut, Func<int, bool> isFar)
    {
        double median = leftOut.Collect(row => leftOut.Labels[row]).Median();
        return leftOut.StandardScore(row => leftOut.Scores[row], row => isFar(row) ? Math.Sign(leftOut.Labels[row] - median) : 0)
            > RowLosses.Surely;
    }

    public static string Warning(long count, long rows, string column, double distance, string from) =>
        Invariant(
            $"Set aside {count} of {rows} rows, whose labels in '{column}' stand far apart: they are more than {distance:G3} from {from}. ")
        + "The report's SuspectRows lists them. If they are right and should count in the mean, set Loss to Squared.";

    /// <summary>The size of an ordinary residual.</summary>
    public double ResidualScale(ScoredLabels rows) =>
        _givenScale
            ?? Math.Max(MinResidualScale, rows.Collect(rows.Residual, row => rows.Labels[row] != _common).RobustDeviation(centre: 0));

    /// <summary>The likeliest gap in the residuals, however weak, with a cutoff that keeps the rows of an ordinary zero.</summary>
    public TailGap? Gap(ScoredLabels rows)
    {
        bool MayBeWild(int row) => rows.Labels[row] != _common && rows.Labels[row] != _zero;

        // A common label is the centre, but neither it nor zeros say how far the other rows spread.
        double centre = rows.Collect(rows.Residual, row => MayBeWild(row) || rows.Labels[row] == _common).Median();
        var distances = rows.Collect(rows.Residual, MayBeWild).Distances(centre);
        double spread = _givenScale ?? Math.Max(MinResidualScale, WeightedValues.PerMedianDeviation * distances.Median());
        if (TailGap.Find(distances, spread, rows.Evidence(), sparesTail: true) is not { } gap)
            return null;

        var zeros = rows.Collect(row => Math.Abs(rows.Residual(row)), row => rows.Labels[row] == _zero);
        return zeros.TotalWeight > 0 ? gap with { Cutoff = Math.Max(gap.Cutoff, zeros.Quantile(1 - CommonShareOfZero)) } : gap;
    }
}
