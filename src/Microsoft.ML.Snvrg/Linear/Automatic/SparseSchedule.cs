using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// When to take sparse steps, and their schedule and step size. Noise has the sense that <see cref="AutomaticSchedule"/> gives it.
/// The constants were tuned on SMS, reuters and news20 for the time to converge, unless they say otherwise.
/// </summary>
internal static class SparseSchedule
{
    // The rows in an epoch's outer corrections: so many for each effective weight, within these shares of all.
    private const double RowsPerWeight = 4;
    private const double MinCorrectionShare = 0.2;
    private const double MaxCorrectionShare = 0.7;

    // Batches this small keep the step well within what correlated columns allow.
    private const int OuterBatch = 32;
    private const int InnerBatch = 4;
    private const int InnerLoop = 2;

    // The noise of the outer level, and the most that any other may have. A line search follows, so this is more than dense steps bear.
    private const double OuterNoise = 0.8;
    private const double MaxInnerNoise = 2;

    // Derived: the bias's curvature under the preconditioner is 1.
    private const double MaxStep = 0.5;

    // Chosen by hand: sparse steps pay where a row has less than this share of the columns.
    private const double MaxDensity = 1 / 16.0;

    // Derived: what is kept for each row, in lines of scores and in single numbers.
    private const int LinesPerRow = 5;
    private const int NumbersPerRow = 15;

    /// <summary>
    /// Whether a run on the Cpu engine takes sparse steps. They need a smooth regularizer, and all the rows in one process's memory with
    /// room for their slopes. A step size that is given belongs to the dense preconditioner, and so do batches that touch every column.
    /// </summary>
    public static bool Applies(LinearProblem problem)
    {
        var data = problem.Data;
        var options = problem.Options;
        long bytes = sizeof(float) * data.TotalRows * ((LinesPerRow * InterleavedMatrix.LanesFor(data.Outputs)) + NumbersPerRow);
        bool fits = problem.Workspace.Cluster.Size == 1 && !data.Rows.IsSpilled
            && bytes <= Math.Min(problem.Workspace.SampleBytes, Array.MaxLength);
        bool isSparse = data.ValuesPerRow <= MaxDensity * problem.Layout.Columns && !problem.Preconditioners.FullIsAffordable();
        bool suitsSchedule = options.Schedule is not { } given
            || (given.Levels > 0 && given.BaseBatchSize >= data.TotalRows
                && given.BatchSizes[^1] * data.ValuesPerRow <= problem.Layout.Columns);
        return fits && isSparse && suitsSchedule && options is { HasSparsePenalty: false, StepSize: null, Preconditions: true };
    }

    public static Schedule Choose(long rows, double effectiveWeights)
    {
        double correctionRows = Math.Clamp(RowsPerWeight * effectiveWeights, MinCorrectionShare * rows, MaxCorrectionShare * rows);
        return new(Schedule.AllRows, [(int)Math.Max(2, correctionRows / OuterBatch), InnerLoop], [OuterBatch, InnerBatch]);
    }

    /// <summary>The longest step that every level's noise allows.</summary>
    public static double ChooseStep(Schedule schedule, double leverage)
    {
        double step = MaxStep;
        for (int level = 1; level <= schedule.Levels; level++)
            step = Math.Min(
                step,
                (level == 1 ? OuterNoise : MaxInnerNoise) * schedule.BatchSize(level) / (schedule.StepsBetweenRefreshes(level) * leverage));
        return step;
    }
}
