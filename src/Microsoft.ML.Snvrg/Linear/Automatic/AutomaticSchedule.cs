using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>The default budget, schedule and step of a linear model, as pure functions of the problem and the preconditioner.</summary>
/// <remarks>
/// Under the preconditioner the curvature is about 1, so T steps of length η shrink the error by about e^(−ηT). A level whose estimate
/// is used for p steps also puts back a share of about noise = η·p·leverage / batch of what the epoch began with. For a given
/// number of rows in the corrections, then, distance and noise rise together, and the rules below balance the two.
/// The constants were tuned by hand for the time to converge, which the linear benchmark measures, unless they say otherwise.
/// </remarks>
internal static class AutomaticSchedule
{
    private const int InnerLoop = 4;

    // The inner level spans a quarter of the distance, so a much smaller batch gives it no more noise.
    private const int InnerBatchRatio = 8;

    // The rows in an epoch's outer corrections. This share of all rows costs about what the full gradient does.
    public const double CorrectionShare = 0.25;

    // More are needed, up to twice all the rows, while there are under this many for each unit of leverage.
    private const double MinRowsPerLeverage = 4;
    private const double MaxCorrectionShare = 2;

    // The noise to aim for is this over the root of the rows per leverage.
    private const double NoiseFactor = 0.7;

    // Derived from the model above: at about this noise an epoch stops being a contraction.
    private const double MaxNoise = 2;

    // A whole matrix from a small sample understates some curvatures severalfold; a partial one's largest was measured.
    private const double MaxStepIfFull = 0.25;
    public const double MaxStepIfPartial = 0.5;

    // Rough costs, in the time that one stored value takes in a gradient.
    private const double CostPerFactorValue = 1 / 8.0;
    private const double CostPerBatchRow = 40;
    private const double CostPerScannedRow = 8;

    // Chosen by hand: the default budget is about a second's work, within these bounds on the passes.
    private const double BudgetInValues = 1e9;
    private const int MinPassBudget = 1000;
    private const int MaxPassBudget = 10_000;

    /// <summary>The passes allowed for one model. Where a pass is nearly free, the default allows many.</summary>
    public static int PassBudget(LinearProblem problem)
    {
        double costPerPass = (problem.Data.ValuesPerRow + CostPerScannedRow) * problem.Data.TotalRows;
        int factor = GpuSchedule.Applies(problem) ? GpuSchedule.PassBudgetFactor : 1;
        return problem.Options.MaximumNumberOfPasses
            ?? (factor * (int)Math.Clamp(BudgetInValues / costPerPass, MinPassBudget, MaxPassBudget));
    }

    public static Schedule ChooseSchedule(Preconditioner preconditioner, Layout layout, long rows, double valuesPerRow)
    {
        double leverage = preconditioner.Leverage;
        double correctionRows = Math.Clamp(MinRowsPerLeverage * leverage, CorrectionShare * rows, MaxCorrectionShare * rows);

        double noise = NoiseFactor / Math.Sqrt(correctionRows / leverage);
        double rowsPerStep = Math.Max(
            MaxStep(preconditioner) * leverage / noise, RowsThatCostOneStep(preconditioner, layout, valuesPerRow));
        int outerLoop = (int)Math.Max(2, Math.Round(correctionRows / (rowsPerStep * InnerLoop)));
        double batch = Math.Clamp(correctionRows / outerLoop, 1, Math.Min(rows, int.MaxValue / 2));
        return new Schedule(
            Schedule.AllRows, [outerLoop, InnerLoop], [(int)Math.Ceiling(batch), (int)Math.Ceiling(batch / InnerBatchRatio)]);
    }

    /// <summary>The longest step that every level's noise allows, for any schedule.</summary>
    public static double ChooseStep(Preconditioner preconditioner, Schedule schedule, long rows, bool onGpu = false)
    {
        // A GPU's batches are so precise that they leave all of the margin to the preconditioner's own error.
        double step = onGpu ? MaxStepIfPartial : MaxStep(preconditioner);
        double period = 1;
        for (int level = schedule.Levels; level >= 0; level--)
        {
            double variance = preconditioner.Leverage * ((1.0 / Math.Min(rows, schedule.BatchSize(level))) - (1.0 / rows));
            step = Math.Min(step, MaxNoise / (period * variance));
            period *= level > 0 ? schedule.LoopLengths[level - 1] : 1;
        }

        return step;
    }

    private static double MaxStep(Preconditioner preconditioner) => preconditioner.IsFull ? MaxStepIfFull : MaxStepIfPartial;

    /// <summary>A step with fewer rows than this would make a wide model's time follow its width, and not its nonzeros.</summary>
    private static double RowsThatCostOneStep(Preconditioner preconditioner, Layout layout, double valuesPerRow) =>
        ((preconditioner.FactorValues * CostPerFactorValue) + layout.Length)
        / ((2 * valuesPerRow * (1 + (layout.Outputs / Simd.MaxLanes))) + CostPerBatchRow);
}
