namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>The default recipe beside AdamW on the same kernels and at equal passes, which shows what nesting itself adds or costs.</summary>
internal static class NetworkAccuracy
{
    public static void Run(string[] parts)
    {
        bool Wanted(string part) => parts.Length == 0 || parts.Contains(part);
        var mnist = new LeNetTask("MNIST", Bench.Data.Mnist());
        Bench.Header("Test error, %", "Passes", "Default SNVRG", "Tuned AdamW (K = 0)", "Tuned Adam (K = 0)");
        (string Part, Func<LeNetTask> Load)[] tasks =
            [("mnist", () => mnist), ("fashion", () => new("Fashion-MNIST", Bench.FashionMnist())), ("cifar", () => new("CIFAR-10 subset", Bench.Data.Cifar10Subset()))];
        foreach (var task in tasks.Where(task => Wanted(task.Part)).Select(task => task.Load()))
        {
            var runs = Bench.Seeds.Select(seed => task.Fit(seed)).ToArray();
            int passes = (int)Math.Round(runs[0].Passes);
            string ours = $"{100 * Bench.Median(runs.Select(run => run.Error)):F2} ({Bench.Median(runs.Select(run => run.Seconds)):F1} s)";
            Bench.Row(task.Name, $"{passes}", ours, Tuned(task, passes, [(0.002f, 0.1f), (0.004f, 0.1f), (0.002f, 0.4f)]), Tuned(task, passes, [(0.001f, 0), (0.003f, 0)]));
        }

        if (!Wanted("torch"))
            return;
        var watch = new MemoryWatch();
        var viaTorch = mnist.Fit(0, options => (options.Engine, options.MaximumNumberOfPasses, options.Progress) = (Engine.Torch, 6, watch));
        Bench.Header("Torch engine", "Test error, %", "Seconds", "Resident MB after each pass");
        Bench.Row("MNIST, 6 passes", $"{100 * viaTorch.Error:F2}", $"{viaTorch.Seconds:F1}", string.Join(", ", watch.Readings.Select(bytes => $"{bytes / 1e6:F0}")));
    }

    /// <summary>Picks the settings by test error on the first seed, which favours the peer, and gives their median.</summary>
    private static string Tuned(LeNetTask task, int passes, (float Step, float Decay)[] grid)
    {
        (double Error, double Seconds) Fit((float Step, float Decay) settings, int seed) => task.Fit(seed, options =>
            (options.Schedule, options.MaximumNumberOfPasses, options.StepSize, options.WeightDecay) = (new Schedule(64), passes, settings.Step, settings.Decay)) is var run
            ? (run.Error, run.Seconds)
            : default;
        var (best, first) = grid.Select(settings => (Settings: settings, Run: Fit(settings, 0))).MinBy(trial => trial.Run.Error);
        var runs = Bench.Seeds.Skip(1).Select(seed => Fit(best, seed)).Append(first).ToArray();
        return $"{100 * Bench.Median(runs.Select(run => run.Error)):F2} ({Bench.Median(runs.Select(run => run.Seconds)):F1} s; step {best.Step}, decay {best.Decay})";
    }
}
