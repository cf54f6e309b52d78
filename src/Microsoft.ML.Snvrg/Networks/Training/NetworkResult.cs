using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Members that were trained alike, with their scores of rows that they did not see. Every method is collective.</summary>
internal sealed record NetworkResult(Member[] Members, Family Family, Recipe Recipe, StopReason Reason)
{
    private Calibration? _calibration;

    public ScoredLabels? LeftOut { get; init; } = Members.LeftOut();

    /// <summary>The mistakes in the labels, if those scores show any.</summary>
    public FlippedLabels? Noise { get; init; }

    public Scaling[] Scalings => Array.ConvertAll(Members, member => member.Scaling);

    /// <summary>Scores that are too sure can be mended, and that alone is no reason to prefer another candidate.</summary>
    public Calibration Calibrate(int outputs) => _calibration ??=
        LeftOut is not null && Family.IsLikelihood ? OutputCalibration.Fit(this) : Calibration.None(outputs);

    public RowLosses Losses() => Losses(Calibrate(LeftOut!.Outputs).Apply(LeftOut));

    /// <summary>A robust regression's scale differs from trial to trial, so those are compared by a convex loss.</summary>
    public RowLosses Losses(ScoredLabels rows) => rows.Losses(Family.HasScale ? Family.Convex ?? Family.Judge : Family);

    /// <summary>A network that has learnt its rows by heart is clearly too sure of others.</summary>
    public bool HasMemorised() => Losses().LeadOver(Losses(LeftOut!)) >= RowLosses.Clearly;

    public int LikelierWay() => Search.LikelierWay(LeftOut!, Family.Mistakes is null ? Family.Convex ?? Family : Family);
}
