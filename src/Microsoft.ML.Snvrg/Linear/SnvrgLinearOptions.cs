using System.ComponentModel;
using System.Text.Json.Serialization;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// The settings of the linear trainers. Training makes the average loss, plus two costs on the model's weights w, as small as it can:
/// Σ s_i·loss_i / Σ s_i + (L2/2)·‖w‖² + Σ penalty(w_j), where s_i is a row's weight. The bias costs nothing.
/// </summary>
/// <remarks>
/// The size of a weight depends on its column's units. A strength that is left null allows for that, so the default model does not depend
/// on units. A strength that you give does not, as in ML.NET's own trainers, unless you set <see cref="ScaleStrengths"/>.
/// </remarks>
public abstract class SnvrgLinearOptions : SnvrgOptions
{
    // Chosen by hand: near the least that single precision reaches on ordinary data.
    private const float DefaultTolerance = 1e-5f;

    private protected SnvrgLinearOptions(Penalty penalty) => Penalty = penalty;

    /// <summary>A cost on each weight, besides L2. Some kinds switch features off.</summary>
    [Choice(Penalty.None, Penalty.Saturating, Penalty.L1, Penalty.Mcp, Penalty.Scad, Penalty.LogSum)]
    public Penalty Penalty { get; set; }

    /// <summary>
    /// How much the penalty counts (λ). More gives smaller weights, or fewer features. At least 0; null chooses it from the data.
    /// </summary>
    [Range(1e-7f, 1e-1f, 1e-4f, logBase: true)]
    public float? PenaltyStrength { get; set; }

    /// <summary>
    /// Sets how large a weight must be before the penalty eases off (its α, γ or θ). Above 0, but above 1 for MCP and above 2 for SCAD;
    /// null is the usual value.
    /// </summary>
    public float? PenaltyShape { get; set; }

    /// <summary>
    /// The cost of large weights, measured against the average loss as in ML.NET's SDCA trainers. More guards against overfitting. At least
    /// 0; null chooses it from the data.
    /// </summary>
    [Range(1e-7f, 1e-1f, 1e-4f, logBase: true)]
    public float? L2Regularization { get; set; }

    /// <summary>
    /// Whether the <see cref="L2Regularization"/> and <see cref="PenaltyStrength"/> that you give treat all columns alike, whatever their
    /// units, as if the features had been normalised.
    /// </summary>
    [BooleanChoice(true)]
    public bool ScaleStrengths { get; set; }

    /// <summary>
    /// How near to zero the gradient (<see cref="EpochReport.Stationarity"/>) must come. At least 0. Unless you assign it, training
    /// also ends as soon as more of it could not improve the predictions noticeably. Assign it to solve the objective precisely.
    /// </summary>
    [JsonIgnore]
    public float Tolerance
    {
        get => GivenTolerance ?? DefaultTolerance;
        set => GivenTolerance = value;
    }

    /// <summary>
    /// Whether <see cref="Tolerance"/> was assigned. It is for code that copies every property in order, as AutoML does, and so assigns
    /// the default tolerance: false takes that back. Any other tolerance stays assigned.
    /// </summary>
    [EditorBrowsable(EditorBrowsableState.Never)]
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWriting)]
    public bool ToleranceSpecified
    {
        get => GivenTolerance is not null;
        set => GivenTolerance = value || Tolerance != DefaultTolerance ? Tolerance : null;
    }

    /// <summary>The tolerance if it was assigned, which is also all that JSON holds of it.</summary>
    [JsonInclude]
    [JsonPropertyName(nameof(Tolerance))]
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    internal float? GivenTolerance { get; set; }

    internal override IEnumerable<string> AtVersion1Defaults => GivenTolerance == DefaultTolerance ? [nameof(Tolerance)] : [];

    internal abstract LearningTask Task { get; }

    /// <summary>Whether the penalty gives exact zeros.</summary>
    internal bool HasSparsePenalty => Penalty is not (Penalty.None or Penalty.Saturating);

    /// <summary>
    /// Whether L2 is searched for. Beside a sparse penalty it is not, since it would shrink the weights that are selected.
    /// </summary>
    internal bool ChoosesL2 => L2Regularization is null && !HasSparsePenalty;

    /// <summary>False treats every direction alike. It and the next let the benchmark program show what each part earns.</summary>
    internal bool Preconditions { get; set; } = true;

    internal bool SearchesLines { get; set; } = true;

    internal virtual bool BalancesClasses => false;

    internal virtual bool Calibrates => true;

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
