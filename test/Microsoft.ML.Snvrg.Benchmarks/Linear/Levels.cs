namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// What nesting adds: each K under the same metric and automatic step, with its best of a few schedules around the default one.
/// </summary>
internal static class Levels
{
    public static void Run()
    {
        Bench.Header("ms (passes) to a gap of 1e-4", "K = 0", "K = 1", "K = 2", "K = 3", "Default (K = 2)");
        foreach (var problem in LogisticProblem.Names.Select(LogisticProblem.Load))
        {
            var usual = problem.Fit(seed: 0, tolerance: 1e-3f).Report.Schedule;
            var (outer, batch) = (usual.LoopLengths[0], usual.BatchSizes[0]);
            int Part(int divisor) => Math.Max(1, batch / divisor);
            Schedule Nested(int[] loops, int[] batches) => new(Schedule.AllRows, loops, batches);
            Schedule[][] candidates =
            [
                [new(Schedule.AllRows), new(problem.Data.Count / 4), new(batch)],
                [Nested([4 * outer], [Part(4)]), Nested([4 * outer], [Part(2)]), Nested([8 * outer], [Part(8)])],
                [
                    Nested([outer, 4], [batch, Part(8)]),
                    Nested([2 * outer, 2], [Part(2), Part(8)]),
                    Nested([2 * outer, 4], [Part(2), Part(16)]),
                ],
                [
                    Nested([outer, 2, 2], [batch, Part(4), Part(16)]),
                    Nested([outer, 2, 2], [batch, Part(8), Part(16)]),
                    Nested([outer, 3, 3], [batch, Part(6), Part(36)]),
                ],
                [null],
            ];
            Bench.Row(
                [problem.Name, .. candidates.Select(schedules => Show(schedules.Select(schedule => ToGap(problem, schedule)).Min()))]);
        }
    }

    /// <summary>The medians over the seeds of when the run's own reports first show the gap.</summary>
    private static (double Seconds, double Passes) ToGap(LogisticProblem problem, Schedule schedule)
    {
        EpochReport First(int seed) =>
            problem.Fit(seed, 1e-5f, schedule).Report.Epochs.FirstOrDefault(epoch =>
                epoch.Objective <= problem.Optimum * (1 + LogisticProblem.Gap));
        if (First(seed: 0) is null)
            return (double.PositiveInfinity, 0);
        var firsts = Bench.Seeds.Select(First).ToArray();
        return (
            Bench.Median(firsts.Select(epoch => epoch?.Elapsed.TotalSeconds ?? double.PositiveInfinity)),
            Bench.Median(firsts.Select(epoch => epoch?.Passes ?? double.PositiveInfinity)));
    }

    private static string Show((double Seconds, double Passes) best) =>
        double.IsFinite(best.Seconds) ? $"{Bench.Milliseconds(best.Seconds)} ({best.Passes:F1})" : "not reached";
}
