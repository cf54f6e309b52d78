using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>A change to the default recipe, which the trainer's options may be unable to express.</summary>
/// <param name="Name">Its row in a table.</param>
/// <param name="Schedules">Each takes an equal part of the budget, in turn.</param>
internal sealed record Variant(string Name, params Schedule[] Schedules)
{
    /// <summary>Null to estimate it.</summary>
    public float? Damping { get; init; } = DefaultRecipe.Damping;

    /// <summary>The share of the step that is left at the end.</summary>
    public double FinalStepShare { get; init; }
}
