using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// How <see cref="AutomaticSchedule"/> changes on a GPU. A step there takes some forty kernel launches however few its rows, so an
/// epoch is a few long steps on precise batches. The constants were tuned on covtype, a9a and reuters for the fewest operations
/// to converge, unless they say otherwise. No timing on a GPU went into them.
/// </summary>
internal static class GpuSchedule
{
    /// <summary>The default budget over the CPU's. Chosen by hand, above the factors of up to three by which the passes rose.</summary>
    public const int PassBudgetFactor = 4;

    // The outer batch has the usual share of the rows, or so many for each unit of leverage if that is more.
    private const double MinRowsPerLeverage = 16;

    /// <summary>The batches and the step belong together, so a user who gives either gets neither.</summary>
    public static bool Applies(LinearProblem problem) => problem.Run.OnGpu && problem.Options is { Schedule: null, StepSize: null };

    public static Schedule Choose(Preconditioner preconditioner, long rows)
    {
        double wanted = Math.Max(AutomaticSchedule.CorrectionShare * rows, MinRowsPerLeverage * preconditioner.Leverage);
        int batch = (int)Math.Clamp(wanted, 1, Math.Min(rows, int.MaxValue / 2));

        // A partial preconditioner leaves flat directions, which need more steps.
        return new Schedule(Schedule.AllRows, [2, preconditioner.IsFull ? 2 : 4], [batch, (batch + 1) / 2]);
    }
}
