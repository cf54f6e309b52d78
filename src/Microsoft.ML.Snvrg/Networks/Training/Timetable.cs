namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>When things happen in a run, counted in epochs. It is the same on every rank and owes nothing to the clock.</summary>
internal sealed class Timetable
{
    // A report on fewer evaluations would be mostly noise, and would make early stopping hasty.
    private const int LeastEvaluationsPerReport = 2048;
    private const int StepsPerLeg = 16;
    private const int MostStepsBetweenChecks = 1024;

    private readonly double _passesPerEpoch;

    /// <param name="recipe">Gives the budget and the steps in an epoch.</param>
    /// <param name="rows">The rows on all ranks.</param>
    /// <param name="evaluationsPerEpoch">The cost of an epoch on all ranks.</param>
    public Timetable(Recipe recipe, long rows, double evaluationsPerEpoch)
    {
        _passesPerEpoch = evaluationsPerEpoch / rows;
        Epochs = Math.Max(1, (long)((double)recipe.Passes * rows / evaluationsPerEpoch));
        Reports = Math.Clamp((long)Math.Round(Epochs * evaluationsPerEpoch / Math.Max(rows, LeastEvaluationsPerReport)), 1, Epochs);
        Leg = Math.Max(1, StepsPerLeg / recipe.Schedule.StepsPerEpoch);
        LongestCheckInterval = Math.Max(1, MostStepsBetweenChecks / recipe.Schedule.StepsPerEpoch);
    }

    /// <summary>As many as the budget pays for, but at least one.</summary>
    public long Epochs { get; }

    public long Reports { get; }

    /// <summary>The reports that early stopping waits by default. A loss that stalls under a long step often falls as the step decays.</summary>
    public long Patience => Math.Max(10, Reports / 2);

    /// <summary>The epochs between two points at which the ranks pool their state, and so can save it.</summary>
    public long Leg { get; }

    /// <summary>The most epochs between two checks for divergence.</summary>
    public long LongestCheckInterval { get; }

    public double PassesAt(long epochs) => epochs * _passesPerEpoch;

    /// <summary>Whether a report is due once so many epochs are done. Reports are evenly spaced, and the last ends the run.</summary>
    public bool ReportIsDue(long epochs) => (Int128)epochs * Reports % Epochs < Reports;
}
