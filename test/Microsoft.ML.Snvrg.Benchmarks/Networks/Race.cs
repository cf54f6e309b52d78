namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>
/// Time to a test error. Both sides decay their step over a budget of passes, so each gets the least budget at which its median
/// seed reaches the error. Adam's batch and rate are tuned first; our trainer keeps its defaults.
/// </summary>
internal static class Race
{
    private static readonly int[] Budgets = [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30];

    public static void Run(string[] parts)
    {
        Bench.Header("Seconds to", "SNVRG, Cpu engine", "TorchSharp AdamW", "Ratio");
        if (parts is [] || parts.Contains("mnist"))
            Run(new LeNetTask("MNIST", Bench.Data.Mnist()), 0.012, leastPasses: 1, batches: [256, 128, 64]);
        if (parts is [] || parts.Contains("fashion"))
            Run(new LeNetTask("Fashion-MNIST", Bench.FashionMnist()), 0.105, leastPasses: 3, batches: [256, 128]);
    }

    private static void Run(LeNetTask task, double target, int leastPasses, int[] batches)
    {
        (double Error, double Seconds) Ours(int passes, int seed)
        {
            var run = task.Fit(seed, options => options.MaximumNumberOfPasses = passes);
            return (run.Error, run.Seconds);
        }

        // Untimed, to warm the JIT. The search for its rate does that for the peer.
        Ours(passes: 2, seed: 0);
        var ours = Soonest(target, leastPasses: 1, double.PositiveInfinity, Ours);

        using var peer = new TorchLeNet(task.Images);
        var (theirs, settings) = ((Seconds: double.PositiveInfinity, Passes: 0), "");
        foreach (int batch in batches)
        {
            double rate = new[] { 0.005, 0.01, 0.02, 0.04 }.MinBy(candidate => peer.Fit(batch, candidate, passes: 1, seed: 0).Error);
            var result = Soonest(target, leastPasses, theirs.Seconds, (passes, seed) => peer.Fit(batch, rate, passes, seed));
            Console.Error.WriteLine($"Batch {batch}, rate {rate}: {result.Seconds:F2} s");
            if (result.Seconds < theirs.Seconds)
                (theirs, settings) = (result, $"batch {batch}, rate {rate}");
        }

        Bench.Row(
            $"{target:P1} on {task.Name}",
            $"{ours.Seconds:F2} ({ours.Passes} passes)",
            $"{theirs.Seconds:F2} ({theirs.Passes} passes, {settings})",
            $"{theirs.Seconds / ours.Seconds:F1}×");
    }

    private static (double Seconds, int Passes) Soonest(
        double target, int leastPasses, double toBeat, Func<int, int, (double Error, double Seconds)> fit)
    {
        double secondsPerPass = 0;
        foreach (int passes in Budgets.Where(passes => passes >= leastPasses).TakeWhile(passes => passes * secondsPerPass < toBeat))
        {
            // Two seeds that agree decide the median of three, and one that is far off decides it in practice.
            var runs = new List<(double Error, double Seconds)> { fit(passes, 0) };
            while (runs[0].Error < 1.05 * target + 0.001 && runs.Count(run => run.Error <= target) < 2
                && runs.Count(run => run.Error > target) < 2)
                runs.Add(fit(passes, runs.Count));
            secondsPerPass = runs.Min(run => run.Seconds) / passes;
            if (runs.Count(run => run.Error <= target) == 2)
                return (runs.Average(run => run.Seconds), passes);
        }

        return (double.PositiveInfinity, 0);
    }
}
