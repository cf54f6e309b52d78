using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// <see cref="NetworkRecipe.Default"/>, as functions of the rows (n) and the parameters (P). Each comment gives the reason for
/// a formula's form. The constants were chosen by hand unless they say otherwise, and
/// docs/benchmarks.md measures the result.
/// </summary>
internal static class DefaultRecipe
{
    /// <summary>
    /// With the usual ε Adam moves a rare word's weights as far as a common one's, and so memorises the rows. Gradients below this
    /// move their weights in proportion. Tuned on the SMS messages and on made-up ones with rare words that mean nothing.
    /// </summary>
    public const double TextEpsilon = 3e-4;

    private const float Damping = 0.7f;

    /// <summary>Tuned on MNIST's digits with 24 to 1,000 rows of new classes, and on the SMS messages with flipped labels.</summary>
    private const double GentleStepShare = 0.25;

    /// <summary>
    /// A run has only some thousands of steps, and the usual β₂ would remember its first, large gradients for much of it.
    /// </summary>
    private const float SecondDecay = 0.99f;

    /// <summary>The passes are this over ∛n.</summary>
    private const double PassesFactor = 640;

    /// <summary>Augmented rows stay new for longer. Chosen so that Network.ResNet takes minutes on CIFAR-10 and two cores.</summary>
    private const int AugmentedPassesFactor = 3;

    private const int MinBaseBatchSize = 16;
    private const int MaxBaseBatchSize = 128;

    /// <summary>The base batch shrinks until the budget is worth this many of them.</summary>
    private const int MinBaseBatchesInBudget = 800;

    /// <summary>Batches grow with the ranks only while a run keeps this many epochs. Tuned with LeNet on MNIST.</summary>
    private const int MinEpochsOnRanks = 150;

    private const double SgdStepSize = 0.05;
    private const double MomentumStepSize = 0.01;

    /// <summary>Adam's step is this over ∜P.</summary>
    private const double AdamStepFactor = 0.045;

    /// <summary>AdamW's weight decay is this over √n, up to the bound.</summary>
    private const double WeightDecayFactor = 55;
    private const double MaxWeightDecay = 3;

    /// <summary>A network with fewer parameters gets less weight decay.</summary>
    private const double SmallNetwork = 1e4;

    /// <summary>The weight decay of the rules that add it to the gradient.</summary>
    private const double CoupledWeightDecay = 5e-4;

    /// <summary>
    /// Muon gets this many times fewer passes than AdamW, in batches this many times larger. Tuned with LeNet on Fashion-MNIST.
    /// </summary>
    private const int MuonGain = 2;

    /// <summary>Muon's step over AdamW's. Tuned with LeNet on Fashion-MNIST.</summary>
    private const double MuonStepRatio = 3;

    /// <summary>
    /// Muon's weight decay is this over n, up to the bound. Tuned with LeNet on Fashion-MNIST and 10,000 rows of CIFAR-10.
    /// </summary>
    private const double MuonWeightDecayFactor = 1e4;

    /// <summary>Tuned with LeNet. Without it, one pass of 10,000 rows of CIFAR-10 errs on 59% and not 54%.</summary>
    private const double MaxHaste = 2;

    /// <summary>
    /// Half the passes pay for steps that take as long as the gradients, and a step's large products run faster than theirs.
    /// </summary>
    private const double MaxMuonCostRatio = 1.5;

    // A first layer of this many weights, on rows with at most this share of nonzeros, is taken for one on text.
    private const int MinTextWeights = 1 << 20;
    private const double MaxTextDensity = 0.05;

    // Such a run takes this many steps, or else this many passes if that is more. Tuned on the SMS messages.
    private const int TextSteps = 192;
    private const int MinTextPasses = 4;

    /// <summary>Twice the usual batches.</summary>
    private static readonly Schedule TextSchedule = new(2 * MaxBaseBatchSize, [2, 2], [32, 16]);

    public static Recipe For(StepRule rule, int passes, long rows, int parameters) => new(
        NestedSchedule(rule, rows, passes),
        passes,
        rule,
        rule == StepRule.Adam ? StepRules.UsualSecondDecay : SecondDecay,
        StepSize(rule, parameters),
        rule == StepRule.Muon ? StepDecay.Linear : StepDecay.Cosine,
        Damping,
        WeightDecay(rule, rows, passes, parameters),
        Shuffles: true);

    /// <summary>
    /// For going on with a trained network. The whole step would undo its hidden layers before new outputs have learnt to use them,
    /// or learn by heart the wrong labels that it has resisted so far.
    /// </summary>
    public static Recipe Gentle(Recipe recipe) => recipe with { StepSize = GentleStepShare * recipe.StepSize };

    /// <summary>Few rows need many passes to make enough steps, and many rows need few.</summary>
    public static int Passes(StepRule rule, long rows, bool augments) =>
        (int)Math.Ceiling(PassesFactor / Math.Cbrt(rows) * (augments ? AugmentedPassesFactor : 1) / Gain(rule));

    public static int Gain(StepRule rule) => rule == StepRule.Muon ? MuonGain : 1;

    /// <summary>
    /// Whether a wide dense layer reads sparse rows, so that a step, which moves every weight, costs far more than its gradients.
    /// </summary>
    public static bool IsTextLike(Architecture architecture, double density) =>
        architecture.HasWideFirstLayer && architecture.Layers[0].WeightCount >= MinTextWeights && density <= MaxTextDensity;

    /// <summary>A network with so many weights fits its rows in a few passes, so it takes few steps, on large batches.</summary>
    public static Recipe WithFewSteps(Recipe recipe, long rows)
    {
        double perStep = (double)TextSchedule.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue)) / TextSchedule.StepsPerEpoch;
        int passes = Math.Max(MinTextPasses, (int)Math.Ceiling(TextSteps * perStep / rows));
        return recipe with { Schedule = TextSchedule, Passes = Math.Min(passes, recipe.Passes) };
    }

    /// <summary>
    /// Ranks share the gradients, but each takes every step and waits for every message. So the batches grow with the ranks, as far as
    /// enough epochs are left. The step grows by the root of that (Malladi and others, 2022), and the decay keeps the whole shrinkage.
    /// </summary>
    public static Recipe OnRanks(Recipe recipe, int ranks, long rows)
    {
        double epochs = (double)recipe.Passes * rows / recipe.Schedule.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue));
        int factor = (int)Math.Clamp(epochs / MinEpochsOnRanks, 1, ranks);
        return factor == 1 ? recipe : recipe with
        {
            Schedule = recipe.Schedule.Times(factor),
            StepSize = recipe.StepSize * Math.Sqrt(factor),
            WeightDecay = recipe.WeightDecay * (recipe.Rule is StepRule.AdamW or StepRule.Muon ? Math.Sqrt(factor) : 1),
        };
    }

    /// <summary>Whether a network has convolutions, and its gradients cost enough that Muon's steps are worth their price.</summary>
    public static bool MuonPays(Architecture architecture, Schedule schedule, long rows)
    {
        double steps = Muon.Layers(architecture).Sum(Muon.Cost) * schedule.StepsPerEpoch;
        return architecture.HasConvolutions && steps <= MaxMuonCostRatio * GradientCost(architecture, schedule, rows);
    }

    /// <summary>The multiplications in an epoch's gradients. A gradient takes three products of the forward pass's size.</summary>
    private static double GradientCost(Architecture architecture, Schedule schedule, long rows) =>
        3 * architecture.Multiplications * schedule.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue));

    /// <summary>
    /// A correction pays for each row twice, so the loops are as short as two levels allow, and most rows go into the base
    /// batch. The batches shrink with the budget, to leave enough steps. A budget too small for two epochs gets single rows.
    /// </summary>
    private static Schedule NestedSchedule(StepRule rule, long rows, int passes)
    {
        double budget = (double)rows * passes;
        int multiple = (int)Math.Clamp(
            Gain(rule) * Haste(rule, rows, passes) * budget / MinBaseBatchSize / MinBaseBatchesInBudget,
            1,
            Gain(rule) * MaxBaseBatchSize / MinBaseBatchSize);
        int baseBatchSize = multiple * MinBaseBatchSize;

        // The innermost batch is a sixteenth of the base batch, and the middle one twice that.
        int inner = Math.Max(2, multiple);
        var nested = new Schedule(baseBatchSize, [2, 2], [2 * inner, inner]);
        return 2 * nested.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue)) <= budget ? nested : new Schedule(1);
    }

    /// <summary>
    /// From 1 at the default budget, up to the bound on a short one. A short run with Muon needs more weight decay to forget its
    /// random start, and keeps larger batches since its steps are costly.
    /// </summary>
    private static double Haste(StepRule rule, long rows, int passes) =>
        rule == StepRule.Muon ? Math.Clamp(Math.Cbrt((double)Passes(rule, rows, augments: false) / passes), 1, MaxHaste) : 1;

    /// <summary>Adam moves every parameter about as far as its step, so the more there are, the shorter that must be.</summary>
    private static double StepSize(StepRule rule, int parameters) => rule switch
    {
        StepRule.Sgd => SgdStepSize,
        StepRule.Momentum => MomentumStepSize,
        StepRule.Muon => MuonStepRatio * StepSize(StepRule.AdamW, parameters),
        _ => AdamStepFactor / Math.Pow(parameters, 0.25),
    };

    /// <summary>
    /// Under AdamW a weight settles where λ times it equals its gradient's mean over its noise. The sampling error of that mean
    /// falls as 1/√n, and so does λ. A small network overfits little, and needs its few weights large.
    /// </summary>
    private static double WeightDecay(StepRule rule, long rows, int passes, int parameters)
    {
        double sizeFactor = Math.Min(1, Math.Sqrt(parameters / SmallNetwork));
        return rule switch
        {
            StepRule.AdamW => Math.Min(MaxWeightDecay, WeightDecayFactor / Math.Sqrt(rows)) * sizeFactor,
            StepRule.Muon =>
                Math.Min(MaxWeightDecay / MuonStepRatio, Haste(rule, rows, passes) * MuonWeightDecayFactor / rows) * sizeFactor,
            _ => CoupledWeightDecay,
        };
    }
}
