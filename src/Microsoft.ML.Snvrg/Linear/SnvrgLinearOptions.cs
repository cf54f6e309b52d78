using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// The settings of the linear trainers, which minimise Σ s_i·loss_i / Σ s_i + (L2/2)·‖w‖² + Σ penalty(w_j) over the weights w and
/// a free bias, where s_i is a row's weight.
/// </summary>
/// <remarks>
/// A strength that you give applies to the weights of the features as they came. One that is left null applies to each weight
/// times its column's scale, so the default model does not depend on units; <see cref="ScaleStrengths"/> does the same for yours.
/// </remarks>
public abstract class SnvrgLinearOptions : SnvrgOptions
{
    private protected SnvrgLinearOptions(Penalty penalty) => Penalty = penalty;

    /// <summary>The penalty on each weight.</summary>
    [Choice(Penalty.None, Penalty.Saturating, Penalty.L1, Penalty.Mcp, Penalty.Scad, Penalty.LogSum)]
    public Penalty Penalty { get; set; }

    /// <summary>The penalty's strength (λ). At least 0; null chooses it from the data.</summary>
    [Range(1e-7f, 1e-1f, 1e-4f, logBase: true)]
    public float? PenaltyStrength { get; set; }

    /// <summary>The penalty's α, γ or θ: above 0, but above 1 for MCP and above 2 for SCAD. Null is its usual value.</summary>
    public float? PenaltyShape { get; set; }

    /// <summary>The L2 strength, against the mean loss as in SDCA. At least 0; null chooses it from the data.</summary>
    [Range(1e-7f, 1e-1f, 1e-4f, logBase: true)]
    public float? L2Regularization { get; set; }

    /// <summary>Whether the strengths that you give apply to each weight times its column's scale, as chosen ones do.</summary>
    [BooleanChoice(true)]
    public bool ScaleStrengths { get; set; }

    /// <summary>The <see cref="EpochReport.Stationarity"/> that a run must reach to converge. At least 0.</summary>
    public float Tolerance { get; set; } = 1e-5f;

    internal abstract LearningTask Task { get; }

    internal abstract LossFamily Family { get; }

    /// <summary>Whether the penalty gives exact zeros.</summary>
    internal bool HasSparsePenalty => Penalty is not (Penalty.None or Penalty.Saturating);

    internal virtual bool BalancesClasses => false;

    internal virtual bool CalibratesScores => false;

    internal virtual float? GivenResidualScale => null;

    private protected override void Validate()
    {
        base.Validate();
        OptionRange.Defined(Penalty);
        OptionRange.AtLeast(PenaltyStrength, 0);
        OptionRange.Positive(PenaltyShape);
        int bound = Penalty switch { Penalty.Mcp => 1, Penalty.Scad => 2, _ => 0 };
        OptionRange.Require(!(PenaltyShape <= bound), PenaltyShape, $"greater than {bound} for {Penalty}", nameof(PenaltyShape));
        OptionRange.AtLeast(L2Regularization, 0);
        OptionRange.AtLeast(Tolerance, 0);
    }
}
