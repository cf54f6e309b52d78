using System.Text.Json.Serialization;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg;

/// <summary>The settings that the three network trainers share. Those left null come from <see cref="Recipe"/>.</summary>
public abstract class SnvrgNetworkOptions : SnvrgOptions
{
    private protected SnvrgNetworkOptions()
    {
    }

    /// <summary>
    /// The layers before the output layer. Null is those of <see cref="InitialModel"/>, or else <see cref="Network.Table"/>. For images,
    /// the paper's recipe and a checkpoint from before there was one, it is <see cref="Network.Mlp"/>.
    /// </summary>
    public Network? Network { get; set; }

    /// <summary>A TorchSharp module to train instead of a <see cref="Network"/>.</summary>
    [JsonIgnore]
    public NetworkModule? Module { get; set; }

    /// <summary>
    /// A trained model to start from, whose scaling is kept. It must have the same task, layers and features. With another number of
    /// classes, built-in layers get a new output layer.
    /// </summary>
    [JsonIgnore]
    public NetworkModelParameters? InitialModel { get; set; }

    /// <summary>The set of defaults for the settings that are left null.</summary>
    public NetworkRecipe Recipe { get; set; }

    /// <summary>How the weights are updated, which other libraries call the optimizer. Null is the recipe's.</summary>
    public StepRule? StepRule { get; set; }

    /// <summary>How the learning rate falls over the run. Null is the recipe's.</summary>
    public StepDecay? StepDecay { get; set; }

    /// <summary>
    /// How far SNVRG corrects a small batch's gradient with a larger batch's (α), from 0 for not at all to 1 for the paper's method. Null
    /// is the recipe's.
    /// </summary>
    [Range(0.1f, 0.9f, init: 0.7f)]
    public float? Damping { get; set; }

    /// <summary>
    /// The pull of every parameter towards zero (λ), which guards against overfitting. At least 0. AdamW multiplies the parameters by 1 −
    /// ηλ at each step; the other rules add λ times them to the gradient. Null is the recipe's.
    /// </summary>
    [Range(1e-3f, 3f, init: 0.1f, logBase: true)]
    public float? WeightDecay { get; set; }

    /// <summary>
    /// Whether the features are centred and scaled, by channel for images and otherwise by column. The model keeps the scaling.
    /// </summary>
    public bool ScaleInputs { get; set; } = true;

    /// <summary>
    /// Random changes to the training images, which make a network overfit less. None by default, since a mirrored digit is another digit.
    /// </summary>
    public Augmentation Augmentation { get; set; }

    internal override bool HasModule => Module is not null || InitialModel?.Module is not null;

    internal virtual bool Calibrates => true;

    internal virtual bool BalancesClasses => false;

    internal GivenSettings Given => new(Recipe, Schedule, MaximumNumberOfPasses, StepRule, StepSize, StepDecay, Damping, WeightDecay)
    {
        Augments = Augmentation != Augmentation.None,
    };

    /// <summary>A checked copy with another starting model.</summary>
    internal SnvrgNetworkOptions StartingFrom(NetworkModelParameters modelParameters)
    {
        ArgumentNullException.ThrowIfNull(modelParameters);
        var copy = Snapshot(this);
        copy.InitialModel = modelParameters;
        copy.Validate();
        return copy;
    }

    private protected override void Validate()
    {
        base.Validate();
        OptionRange.Defined(Recipe);
        OptionRange.Defined(StepRule.GetValueOrDefault(), nameof(StepRule));
        OptionRange.Defined(StepDecay.GetValueOrDefault(), nameof(StepDecay));
        OptionRange.Defined(Augmentation);
        OptionRange.Require(
            StepRule != Snvrg.StepRule.Muon || !HasModule, StepRule, "another rule for a TorchSharp module", nameof(StepRule));
        OptionRange.Between(Damping, 0, 1);
        OptionRange.AtLeast(WeightDecay, 0);
        OptionRange.Require(Network is null || Module is null, Network, $"null when {nameof(Module)} is set", nameof(Network));
        OptionRange.Require(Engine != Engine.Cpu || !HasModule, Engine, "Auto or Torch for a TorchSharp module", nameof(Engine));
    }
}
