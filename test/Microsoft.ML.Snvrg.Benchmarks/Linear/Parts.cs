namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// What each part of the solver earns. Each K has the default's preconditioner and step, and its best of three schedules.
/// </summary>
internal static class Parts
{
    private const int MaxPasses = 300;

    public static void Run(string[] names)
    {
        Bench.Header("ms (passes) to a gap of 1e-4", "Default", "No preconditioner", "No line search", "K = 0", "K = 1", "K = 2");
        foreach (var problem in (names.Length > 0 ? names : ["covtype", "a9a", "w8a", "dna"]).Select(LogisticProblem.Load))
        {
            (double, double) Without(bool preconditioner, bool lineSearch)
            {
                (problem.Preconditions, problem.SearchesLines) = (!preconditioner, !lineSearch);
                return ToGap(problem, schedule: null);
            }

            Bench.Warm(() => problem.Fit(seed: 0, tolerance: 1e-4f).Seconds);
            var (plain, unsearched, whole) = (Without(true, false), Without(false, true), Without(false, false));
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
            ];
            var depths = candidates.Select(schedules => Show(schedules.Min(schedule => ToGap(problem, schedule))));
            Bench.Row([problem.Name, Show(whole), Show(plain), Show(unsearched), .. depths]);
        }
    }

    /// <summary>The medians over the seeds of when the run's own reports first show the gap.</summary>
    private static (double Seconds, double Passes) ToGap(LogisticProblem problem, Schedule schedule)
    {
        EpochReport First(int seed)
        {
            using var watch = new GapWatch(problem.Optimum * (1 + LogisticProblem.Gap));
            var options = problem.Options(tolerance: 1e-6f);
            (options.Schedule, options.MaximumNumberOfPasses, options.PrintWarnings) = (schedule, MaxPasses, false);
            (options.Progress, options.CancellationToken) = (watch, watch.Token);
            try
            {
                new MLContext(seed).BinaryClassification.Trainers.Snvrg(options).Fit(problem.View);
            }
            catch (OperationCanceledException)
            {
            }

            return watch.First;
        }

        if (First(seed: 0) is null)
            return (double.PositiveInfinity, 0);
        var firsts = Enumerable.Repeat(Bench.Seeds, 3).SelectMany(seeds => seeds).Select(First).ToArray();
        return (
            Bench.Median(firsts.Select(epoch => epoch?.Elapsed.TotalSeconds ?? double.PositiveInfinity)),
            Bench.Median(firsts.Select(epoch => epoch?.Passes ?? double.PositiveInfinity)));
    }

    private static string Show((double Seconds, double Passes) best) =>
        double.IsFinite(best.Seconds) ? $"{Bench.Milliseconds(best.Seconds)} ({best.Passes:F1})" : "not reached";

    /// <summary>Cancels a run at its first report of this objective or less.</summary>
    private sealed class GapWatch(double objective) : CancellationTokenSource, IProgress<EpochReport>
    {
        public EpochReport First { get; private set; }

        public void Report(EpochReport value)
        {
            First ??= value.Objective <= objective ? value : null;
            if (First is not null)
                Cancel();
        }
    }
}
