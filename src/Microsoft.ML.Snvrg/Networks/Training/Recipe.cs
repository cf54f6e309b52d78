namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The settings of one run, with nothing left to choose. docs/networks.md lists the defaults.</summary>
internal sealed record Recipe(
    Schedule Schedule, int Passes, StepRule Rule, float SecondDecay, double StepSize, StepDecay Decay, float Damping, double WeightDecay, bool Shuffles)
{
    private const int PassesPerDrop = 20;
    private const double WarmUp = 0.1;

    // A run has only some thousands of steps, and the usual decay would remember its first, large gradients for much of it.
    private const float ShortSecondDecay = 0.99f;

    /// <summary>Fills in what the options leave open.</summary>
    /// <param name="options">The user's settings.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    /// <param name="parameters">The size of the network.</param>
    public static Recipe Choose(SnvrgNetworkOptions options, long rows, int parameters)
    {
        bool paper = options.Recipe == NetworkRecipe.Paper;
        int passes = options.MaximumNumberOfPasses ?? DefaultPasses(rows);
        var rule = options.StepRule ?? (paper ? StepRule.Sgd : StepRule.AdamW);
        return new Recipe(
            options.Schedule ?? (paper ? Schedule.Geometric(512, 8) : DefaultSchedule(rows, passes)),
            passes,
            rule,
            paper || rule == StepRule.Adam ? StepRules.UsualSecondDecay : ShortSecondDecay,
            options.StepSize ?? (paper ? PaperStepSize(rule) : DefaultStepSize(rule, parameters)),
            options.StepDecay ?? (paper ? StepDecay.Tenfold : StepDecay.Cosine),
            options.Damping ?? (paper ? 1 : 0.7f),
            options.WeightDecay ?? (paper ? 0 : DefaultWeightDecay(rule, rows, parameters)),
            Shuffles: !paper);
    }

    /// <summary>The step for one epoch of a run.</summary>
    /// <param name="epoch">The epoch, from 0.</param>
    /// <param name="timetable">The run's length.</param>
    public double StepSizeAt(long epoch, Timetable timetable)
    {
        double done = (epoch + 0.5) / timetable.Epochs;
        return StepSize * Decay switch
        {
            StepDecay.Cosine => Math.Min(1, done / WarmUp) * 0.5 * (1 + Math.Cos(Math.PI * done)),
            StepDecay.Tenfold => Math.Pow(0.1, Math.Floor(timetable.PassesAt(epoch) / PassesPerDrop)),
            _ => 1,
        };
    }

    /// <summary>Few rows need many passes to make enough steps, and many rows need few.</summary>
    private static int DefaultPasses(long rows) => (int)Math.Ceiling(640 / Math.Cbrt(rows));

    /// <summary>
    /// A correction pays for each row twice, so the loops are as short as two levels allow, and most rows go into the base
    /// batch. The batches shrink with the budget, to leave enough steps. A budget too small for two epochs gets single rows.
    /// </summary>
    private static Schedule DefaultSchedule(long rows, int passes)
    {
        double budget = (double)rows * passes;
        int size = 16 * (int)Math.Clamp(budget / 16 / 800, 1, 8);
        var nested = new Schedule(size, [2, 2], [Math.Max(4, size / 8), Math.Max(2, size / 16)]);
        return 2 * nested.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue)) <= budget ? nested : new Schedule(1);
    }

    private static double PaperStepSize(StepRule rule) => rule is StepRule.Sgd or StepRule.Momentum ? 0.01 : 0.001;

    /// <summary>Adam moves every parameter about as far as its step, so the more there are, the shorter that must be.</summary>
    private static double DefaultStepSize(StepRule rule, int parameters) => rule switch
    {
        StepRule.Sgd => 0.05,
        StepRule.Momentum => 0.01,
        _ => Math.Clamp(0.045 / Math.Pow(parameters, 0.25), 5e-4, 0.02),
    };

    /// <summary>
    /// Under AdamW a weight settles where λ times it equals its gradient's mean over its noise. What chance adds to that mean
    /// falls as 1/√n, and so does λ. A small network has little room to learn chance, and needs its few weights large.
    /// </summary>
    private static double DefaultWeightDecay(StepRule rule, long rows, int parameters) =>
        rule == StepRule.AdamW ? Math.Min(3, 55 / Math.Sqrt(rows)) * Math.Min(1, Math.Sqrt(parameters / 1e4)) : 5e-4;
}
