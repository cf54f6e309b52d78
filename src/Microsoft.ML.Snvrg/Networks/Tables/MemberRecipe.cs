using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Networks.Tables;

/// <summary>How a member differs from a lone network. Their mean evens out much noise, so each can be small and hasty.</summary>
/// <remarks>The constants were tuned on the curved tables. Twice the units, with a quarter more passes, predicted no better.</remarks>
internal static class MemberRecipe
{
    public const int FirstUnits = 64;

    // Each is over a lone network's.
    private const double PassesShare = 0.6;
    private const double StepFactor = 2.5;

    // The base batch over the correction's.
    private const int BatchRatio = 4;

    public static Network Layers { get; } = Network.Mlp(FirstUnits, FirstUnits / 2);

    public static int Passes(int usual) => (int)Math.Ceiling(PassesShare * usual);

    /// <summary>One level, and a longer step with the same shrinkage. What the user gave stays, and a GPU's batches.</summary>
    public static Recipe From(Recipe lone, GivenSettings given, bool onGpu)
    {
        if (given.Defaults == NetworkRecipe.Paper)
            return lone;

        int batch = lone.Schedule.BaseBatchSize;
        bool keepsSchedule = onGpu || given.Schedule is not null || lone.Schedule.Levels == 0;
        double factor = lone.Rule == StepRule.AdamW && given.StepSize is null ? StepFactor : 1;
        return lone with
        {
            Schedule = keepsSchedule ? lone.Schedule : new Schedule(batch, [2], [batch / BatchRatio]),
            StepSize = lone.StepSize * factor,
            WeightDecay = lone.WeightDecay / (given.WeightDecay is null ? factor : 1),
        };
    }
}
