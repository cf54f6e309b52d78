using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Preconditioning;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The default schedule and step of a linear model, as pure functions of the preconditioner.</summary>
/// <remarks>
/// Under the preconditioner the curvature is about 1, so T steps of length η shrink the error by about e^(−ηT). A level whose estimate
/// is used for p steps also puts back a share of about noise = η·p·leverage / batch of what the epoch began with. For a given
/// number of rows in the corrections, then, distance and noise rise together, and the rules below balance the two.
/// </remarks>
internal static class Pace
{
    private const int InnerLoop = 4;

    // The inner level spans a quarter of the distance, so a much smaller batch gives it no more noise.
    private const int InnerBatchRatio = 8;

    // At about this noise an epoch stops being a contraction.
    private const double MostNoise = 2;

    public static Schedule ChooseSchedule(Preconditioner preconditioner, Layout layout, long rows, double valuesPerRow)
    {
        // The corrections cost about what the full gradient does; less if they are already precise, and more if they could not be.
        double leverage = preconditioner.Leverage;
        double work = Math.Max(Math.Min(0.35 * rows, (preconditioner.IsFull ? 200 : 3000) * leverage), Math.Min(2.0 * rows, 4 * leverage));

        // A partial preconditioner leaves flat directions, where distance counts for more than precision.
        double noise = Math.Clamp(0.7 / Math.Sqrt(work / leverage), preconditioner.IsFull ? 0 : 0.15, 0.5);
        double batch = Math.Max(LongestStep(preconditioner) * leverage / noise, RowsPerStep(preconditioner, layout, valuesPerRow)) * InnerLoop;
        int outerLoop = (int)Math.Max(2, Math.Round(work / batch));
        batch = Math.Clamp(work / outerLoop, 1, Math.Min(rows, int.MaxValue / 2));
        return new Schedule(Schedule.AllRows, [outerLoop, InnerLoop], [(int)Math.Ceiling(batch), (int)Math.Ceiling(batch / InnerBatchRatio)]);
    }

    /// <summary>The longest step that every level's noise allows, for any schedule.</summary>
    public static double ChooseStep(Preconditioner preconditioner, Schedule schedule, long rows)
    {
        double step = LongestStep(preconditioner), period = 1;
        for (int level = schedule.Levels; level >= 0; level--)
        {
            double variance = preconditioner.Leverage * ((1.0 / Math.Min(rows, schedule.BatchSize(level))) - (1.0 / rows));
            step = Math.Min(step, MostNoise / (period * variance));
            period *= level > 0 ? schedule.LoopLengths[level - 1] : 1;
        }

        return step;
    }

    // A whole matrix from a small sample understates some curvatures severalfold; a partial preconditioner's largest was measured.
    private static double LongestStep(Preconditioner preconditioner) => preconditioner.IsFull ? 0.25 : 0.5;

    /// <summary>How many rows' gradients cost as much as one step does, roughly. It keeps a wide model's time with its nonzeros.</summary>
    private static double RowsPerStep(Preconditioner preconditioner, Layout layout, double valuesPerRow)
    {
        double step = (layout.Outputs * ((preconditioner.Outputs[0].Factors.Values.Length / 8.0) + (layout.Stride * (layout.Outputs > 1 ? 2 : 0.5)))) + 200;
        return step / ((2 * valuesPerRow * (1 + (layout.Outputs / Simd.MaxLanes))) + 40);
    }
}
