using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The settings that the user gave. Each null is taken from <paramref name="Defaults"/>.</summary>
internal sealed record GivenSettings(
    NetworkRecipe Defaults,
    Schedule? Schedule,
    int? Passes,
    StepRule? Rule,
    double? StepSize,
    StepDecay? Decay,
    float? Damping,
    double? WeightDecay)
{
    /// <summary>Whether the images are shifted or flipped.</summary>
    public bool Augments { get; init; }

    /// <inheritdoc cref="NetworkProblem.HasNewOutputs"/>
    public bool HasNewOutputs { get; init; }

    /// <summary>The processes that share the rows.</summary>
    public int Ranks { get; init; } = 1;

    /// <summary>Whether the user left everything to the default recipe, which decided how a version 2 checkpoint's run began.</summary>
    public bool AreNone => this == new GivenSettings(NetworkRecipe.Default, null, null, null, null, null, null, null);
}

/// <summary>The settings of one run, with nothing left to choose. docs/networks.md lists the defaults.</summary>
internal sealed record Recipe(
    Schedule Schedule,
    int Passes,
    StepRule Rule,
    float SecondDecay,
    double StepSize,
    StepDecay Decay,
    float Damping,
    double WeightDecay,
    bool Shuffles)
{
    /// <summary>The share of a run over which the step rises from zero, before a linear decay. Chosen by hand.</summary>
    public const double LinearWarmUpShare = 0.05;

    /// <summary>The same, before a cosine decay.</summary>
    private const double CosineWarmUpShare = 0.1;

    /// <summary>Cited: the paper's experiments.</summary>
    private const int PassesPerTenfoldDrop = 20;

    /// <inheritdoc cref="NetworkStep.FreeBiases"/>
    public int FreeBiases { get; init; }

    /// <summary>Adam's ε.</summary>
    public double Epsilon { get; init; } = StepRules.UsualEpsilon;

    /// <summary>Fills in what the user left open.</summary>
    /// <param name="given">The user's settings.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    /// <param name="parameters">The size of the network.</param>
    /// <param name="layers">The network, if the defaults may follow its layers.</param>
    /// <param name="density">The share of the features' values that are not zero.</param>
    /// <param name="onGpu">Whether the defaults should suit a GPU.</param>
    public static Recipe Choose(
        GivenSettings given, long rows, int parameters, Architecture? layers = null, double density = 1, bool onGpu = false)
    {
        if (given.Defaults == NetworkRecipe.Paper)
            return Override(
                Paper(given.Rule ?? StepRule.Sgd, given.Passes ?? DefaultRecipe.Passes(StepRule.Sgd, rows, augments: false)), given);

        bool isText = layers is not null && DefaultRecipe.IsTextLike(layers, density);
        bool takesFewSteps = isText && given is { Passes: null, Schedule: null };

        // Larger batches and their step belong together, so a user who gives either gets neither.
        bool mayGrowBatches = given is { Schedule: null, StepSize: null } && !takesFewSteps;
        onGpu &= mayGrowBatches;

        // A step that is given without a rule was tuned for AdamW. Muon moves even those layers that are already right.
        var muon = With(StepRule.Muon);
        bool muonByDefault = given is { Rule: null, StepSize: null, HasNewOutputs: false } && layers is not null
            && DefaultRecipe.MuonPays(layers, muon.Schedule, rows);
        var recipe = muonByDefault ? muon : With(given.Rule ?? StepRule.AdamW);
        if (isText && given.Rule is null)
            recipe = recipe with { Epsilon = DefaultRecipe.TextEpsilon };
        return takesFewSteps ? DefaultRecipe.WithFewSteps(recipe, rows) : recipe;

        Recipe With(StepRule rule)
        {
            int cpuPasses = DefaultRecipe.Passes(rule, rows, given.Augments);
            var cpu = DefaultRecipe.For(rule, given.Passes ?? cpuPasses, rows, parameters);
            if (given.HasNewOutputs)
                cpu = DefaultRecipe.Gentle(cpu);
            var sized = onGpu ? GpuRecipe.From(cpu, cpuPasses, given.Passes, rows)
                : mayGrowBatches ? DefaultRecipe.OnRanks(cpu, given.Ranks, rows)
                : cpu;
            return Override(sized, given);
        }
    }

    /// <summary>The step for one epoch of a run.</summary>
    /// <param name="epoch">The epoch, from 0.</param>
    /// <param name="timetable">The run's length.</param>
    public double StepSizeAt(long epoch, Timetable timetable)
    {
        double done = (epoch + 0.5) / timetable.Epochs;
        return StepSize * Decay switch
        {
            StepDecay.Cosine => Math.Min(1, done / CosineWarmUpShare) * 0.5 * (1 + Math.Cos(Math.PI * done)),
            StepDecay.Linear => Math.Min(1, done / LinearWarmUpShare) * (1 - done),
            StepDecay.Tenfold => Math.Pow(0.1, Math.Floor(timetable.PassesAt(epoch) / PassesPerTenfoldDrop)),
            _ => 1,
        };
    }

    private static Recipe Override(Recipe defaults, GivenSettings given) => defaults with
    {
        Schedule = given.Schedule ?? defaults.Schedule,
        StepSize = given.StepSize ?? defaults.StepSize,
        Decay = given.Decay ?? defaults.Decay,
        Damping = given.Damping ?? defaults.Damping,
        WeightDecay = given.WeightDecay ?? defaults.WeightDecay,
    };

    /// <summary>Every number is from the paper's experiments on MNIST.</summary>
    private static Recipe Paper(StepRule rule, int passes) => new(
        Schedule.Geometric(512, 8),
        passes,
        rule,
        StepRules.UsualSecondDecay,
        StepSize: rule is StepRule.Sgd or StepRule.Momentum ? 0.01 : 0.001,
        StepDecay.Tenfold,
        Damping: 1,
        WeightDecay: 0,
        Shuffles: false);
}
