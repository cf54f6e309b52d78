namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>When things happen in a run, counted in epochs. It is the same on every rank and does not depend on the clock.</summary>
internal sealed class Timetable
{
    /// <summary>A report on fewer would be mostly noise, and early stopping would come too soon. Chosen by hand.</summary>
    private const int MinEvaluationsPerReport = 2048;

    /// <summary>The steps between two exchanges of the ranks' moments. Chosen by hand.</summary>
    private const int StepsPerSync = 16;

    /// <summary>Bounds the work that a divergence can waste. Chosen by hand.</summary>
    private const int MaxStepsBetweenChecks = 1024;

    /// <summary>Chosen by hand.</summary>
    private const int MinPatience = 10;

    private readonly double _passesPerEpoch;

    /// <param name="recipe">Gives the budget and the steps in an epoch.</param>
    /// <param name="rows">The rows on all ranks.</param>
    /// <param name="evaluationsPerEpoch">The cost of an epoch on all ranks.</param>
    public Timetable(Recipe recipe, long rows, double evaluationsPerEpoch)
    {
        _passesPerEpoch = evaluationsPerEpoch / rows;
        Epochs = Math.Max(1, (long)((double)recipe.Passes * rows / evaluationsPerEpoch));
        Reports = Math.Clamp((long)Math.Round(Epochs * evaluationsPerEpoch / Math.Max(rows, MinEvaluationsPerReport)), 1, Epochs);
        SyncInterval = Math.Max(1, StepsPerSync / recipe.Schedule.StepsPerEpoch);
        MaxCheckInterval = Math.Max(1, MaxStepsBetweenChecks / recipe.Schedule.StepsPerEpoch);
    }

    /// <summary>As many as the budget pays for, but at least one.</summary>
    public long Epochs { get; }

    public long Reports { get; }

    /// <summary>
    /// The reports that early stopping waits by default. A loss that stalls under a long step often falls as the step decays.
    /// </summary>
    public long Patience => Math.Max(MinPatience, Reports / 2);

    /// <summary>The epochs between two points at which the ranks average their state, and so can save it.</summary>
    public long SyncInterval { get; }

    /// <summary>The most epochs between two checks for divergence.</summary>
    public long MaxCheckInterval { get; }

    public double PassesAt(long epochs) => epochs * _passesPerEpoch;

    /// <summary>Whether a report is due once so many epochs are done. Reports are evenly spaced, and the last ends the run.</summary>
    public bool ReportIsDue(long epochs) => (Int128)epochs * Reports % Epochs < Reports;
}
