using System.Globalization;
using Result = (double Error, double Seconds, double Passes, Microsoft.ML.ITransformer Model);

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>
/// The default recipe beside minibatch methods on the same kernels and at equal passes, which shows what nesting itself adds or costs.
/// </summary>
internal static class NetworkAccuracy
{
    public static void Run(string[] parts)
    {
        bool Wanted(string part) => parts.Length == 0 || parts.Contains(part);
        var mnist = new LeNetTask("MNIST", Bench.Data.Mnist());
        Bench.Header("Test error, %", "Passes", "Default SNVRG", "Tuned Muon (K = 0)");
        (string Part, Func<LeNetTask> Load)[] tasks =
            [
                ("mnist", () => mnist),
                ("fashion", () => new("Fashion-MNIST", Bench.FashionMnist())),
                ("cifar", () => new("CIFAR-10 subset", Bench.Data.Cifar10Subset())),
            ];
        foreach (var task in tasks.Where(task => Wanted(task.Part)).Select(task => task.Load()))
        {
            Compare(task, passes: 2);
            Compare(task, passes: null);
        }

        if (!Wanted("torch"))
            return;
        var watch = new MemoryWatch();
        var viaTorch = mnist.Fit(0, options =>
            (options.Engine, options.MaximumNumberOfPasses, options.Progress) = (Engine.Torch, 6, watch));
        Bench.Header("Torch engine", "Test error, %", "Seconds", "Resident MB after each pass");
        Bench.Row(
            "MNIST, 6 passes",
            $"{100 * viaTorch.Error:F2}",
            $"{viaTorch.Seconds:F1}",
            string.Join(", ", watch.Readings.Select(bytes => $"{bytes / 1e6:F0}")));
    }

    /// <summary>The default ResNet with augmentation, on one seed.</summary>
    /// <param name="arguments">
    /// A folder with all of CIFAR-10 in its binary layout, or none for the subset. Then, for a short comparison with K = 0, the passes.
    /// </param>
    public static void RunResNet(string[] arguments)
    {
        var task = arguments is [var folder, ..]
            ? new LeNetTask("CIFAR-10", Cifar10.ReadFolder(folder))
            : new("CIFAR-10 subset", Bench.Data.Cifar10Subset());
        int? passes = arguments is [_, var count] ? int.Parse(count, CultureInfo.InvariantCulture) : null;
        Bench.Header($"ResNet with shifts and flips, {task.Name}", "Passes", "Test error, %", "Seconds", "Gradients a second");
        Fit("Default SNVRG", schedule: null);
        if (passes is not null)
            Fit("K = 0, with the same step and as many steps", new Schedule(Nesting.DefaultEvaluationsPerStep));

        void Fit(string name, Schedule schedule)
        {
            var run = task.Fit(0, options =>
            {
                options.Network = Network.ResNet(task.Images.Channels, task.Images.Height, task.Images.Width);
                options.Augmentation = Augmentation.ShiftsAndFlips;
                options.MaximumNumberOfPasses = passes;
                options.Schedule = schedule;
            });
            Bench.Row(
                name,
                $"{run.Passes:F0}",
                $"{100 * run.Error:F2}",
                $"{run.Seconds:F0}",
                $"{run.Passes * task.Images.Train.Count / run.Seconds:N0}");
        }
    }

    private static void Compare(LeNetTask task, int? passes)
    {
        var runs = Bench.Seeds.Select(seed => task.Fit(seed, options => options.MaximumNumberOfPasses = passes)).ToArray();
        int spent = (int)Math.Round(runs[0].Passes);
        Bench.Row(task.Name, $"{spent}", Summary(runs), TunedMinibatch(task, spent));
    }

    /// <summary>Picks the step by test error on the first seed, which favours the peer, and gives its median.</summary>
    private static string TunedMinibatch(LeNetTask task, int passes)
    {
        Result Fit(float step, int seed) => task.Fit(seed, options =>
        {
            options.StepRule = StepRule.Muon;
            options.Schedule = new Schedule(256);
            options.MaximumNumberOfPasses = passes;
            options.StepSize = step;
        });
        var (best, first) = ((float[])[0.01f, 0.02f, 0.04f]).Select(step => (Step: step, Run: Fit(step, 0))).MinBy(trial =>
            trial.Run.Error);
        return $"{Summary([first, .. Bench.Seeds.Skip(1).Select(seed => Fit(best, seed))])}, step {best}";
    }

    private static string Summary(Result[] runs) =>
        $"{100 * Bench.Median(runs.Select(run => run.Error)):F2} ({Bench.Median(runs.Select(run => run.Seconds)):F1} s)";
}
