namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The settings of one run, with nothing left to choose. docs/networks.md gives the reasons for the defaults.</summary>
internal sealed record Recipe(Schedule Schedule, int Passes, StepRule Rule, double StepSize, StepDecay Decay, float Damping, double WeightDecay, bool Shuffles)
{
    private const int PassesPerDrop = 20;
    private const double WarmUp = 0.03;

    /// <summary>Fills in what the options leave open.</summary>
    /// <param name="options">The user's settings.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    public static Recipe Choose(SnvrgNetworkOptions options, long rows)
    {
        bool paper = options.Recipe == NetworkRecipe.Paper;
        int passes = options.MaximumNumberOfPasses ?? DefaultPasses(rows);
        var rule = options.StepRule ?? (paper ? StepRule.Sgd : StepRule.AdamW);
        return new Recipe(
            options.Schedule ?? (paper ? Schedule.Geometric(512, 8) : DefaultSchedule(rows, passes)),
            passes,
            rule,
            options.StepSize ?? DefaultStepSize(rule, paper),
            options.StepDecay ?? (paper ? StepDecay.Tenfold : StepDecay.Cosine),
            options.Damping ?? (paper ? 1 : 0.5f),
            options.WeightDecay ?? (paper ? 0 : rule == StepRule.AdamW ? 0.1 : 5e-4),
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

    private static int DefaultPasses(long rows) => (int)Math.Ceiling(1000 / Math.Cbrt(rows));

    private static Schedule DefaultSchedule(long rows, int passes)
    {
        var nested = new Schedule(128, [2, 2], [32, 16]);
        return nested.EvaluationsPerEpoch((int)Math.Min(rows, int.MaxValue)) <= (double)rows * passes ? nested : new Schedule(8);
    }

    private static double DefaultStepSize(StepRule rule, bool paper) => (rule, paper) switch
    {
        (StepRule.Sgd or StepRule.Momentum, true) => 0.01,
        (_, true) => 0.001,
        (StepRule.Sgd, _) => 0.1,
        (StepRule.Momentum, _) => 0.02,
        _ => 0.003,
    };
}
