using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// When to take sparse steps, and their schedule and step size. Noise has the sense that <see cref="AutomaticSchedule"/> gives it.
/// The constants were tuned on SMS, reuters and news20 for the time to converge, unless they say otherwise.
/// </summary>
internal static class SparseSchedule
{
    // The share of all rows that is in an epoch's outer corrections.
    private const double CorrectionShare = 0.4;

    // Batches this small keep the step well within what correlated columns allow.
    private const int OuterBatch = 32;
    private const int InnerBatch = 4;
    private const int InnerLoop = 2;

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

    public static Schedule Choose(long rows) =>
        new(Schedule.AllRows, [(int)Math.Max(2, CorrectionShare * rows / OuterBatch), InnerLoop], [OuterBatch, InnerBatch]);

    /// <summary>The longest step at which no level puts back more error than the epoch began with.</summary>
    public static double ChooseStep(Schedule schedule, double leverage) => Enumerable.Range(1, schedule.Levels)
        .Select(level => schedule.BatchSize(level) / (schedule.StepsBetweenRefreshes(level) * leverage))
        .Append(AutomaticSchedule.MaxStepIfPartial).Min();
}
