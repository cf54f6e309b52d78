using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Where nesting pays in a network: schedules at equal passes, each with its best step.</summary>
internal static class Nesting
{
    /// <summary>Batches of 256, 32 and 16 cost 384 evaluations in four steps.</summary>
    public const int DefaultEvaluationsPerStep = 96;

    /// <summary>LeNet's schedules differ by little more than its seeds do, so three seeds would not tell them apart.</summary>
    private const int LeNetSeeds = 8;

    /// <summary>The optimizer's step is constant, so one that falls does so between this many runs.</summary>
    private const int Stairs = 30;

    public static void Run(string[] parts)
    {
        if (parts is [] || parts.Contains("stationary"))
            CompareGradientNorms();
        if (parts is [] || parts.Contains("error"))
            CompareTestErrors();
    }

    private static void CompareTestErrors()
    {
        var task = new LeNetTask("Fashion-MNIST", Bench.FashionMnist());
        Schedule[] schedules = [new(DefaultEvaluationsPerStep), new(128, [2], [32]), new(256, [2, 2], [32, 16])];
        float[] steps = [0.005f, 0.01f, 0.02f];
        Bench.Header($"LeNet, two passes of {task.Name}", "Step", "Test error, %");
        foreach (var schedule in schedules)
        {
            double Error(float step, int seed) => task.Fit(seed, options =>
            {
                (options.Schedule, options.MaximumNumberOfPasses) = (schedule, 2);
                (options.StepRule, options.StepSize) = (StepRule.Muon, step);
            }).Error;
            var (best, errors) = steps
                .Select(step => (Step: step, Errors: Enumerable.Range(0, LeNetSeeds).Select(seed => Error(step, seed)).ToArray()))
                .MinBy(trial => trial.Errors.Average());
            double standardError = TensorPrimitives.StdDev<double>(errors) / Math.Sqrt(errors.Length - 1);
            Bench.Row($"K = {schedule.Levels}: {schedule}", $"{best}", $"{100 * errors.Average():F2} ± {100 * standardError:F2}");
        }
    }

    /// <summary>The paper's own measure, with the paper's own optimizer.</summary>
    private static void CompareGradientNorms()
    {
        var network = new TanhNetwork(NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "spambase.csv.gz")));
        int n = network.Count;
        (Schedule Schedule, double Momentum, bool Falls)[] methods =
        [
            (new(16), 0, true),
            (new(256), 0.9, true),
            (new(n), 0.9, false),
            (new(n, [256], [16]), 0, false),
            (new(n, [16, 16], [128, 8]), 0, false),
        ];
        int[] budgets = [30, 300];
        Bench.Header(["Eight tanh units on Spambase", "Momentum", "Step", .. budgets.Select(passes => $"‖∇F‖ after {passes} passes")]);
        foreach (var (schedule, momentum, falls) in methods)
        {
            var results = budgets.Select(passes => Tune([0.01f, 0.03f, 0.1f, 0.3f, 1, 3], (step, seed) =>
                GradientNorm(network, new() { Schedule = schedule, StepSize = step, Momentum = momentum }, passes, falls, seed)));
            var cells = results.Select(result => $"{result.Median:0.0e0} (step {result.Step})");
            Bench.Row([$"{schedule}", $"{momentum}", falls ? "Falls linearly" : "Constant", .. cells]);
        }
    }

    /// <summary>Picks the step on the first seed.</summary>
    private static (float Step, double Median) Tune(float[] steps, Func<float, int, double> measure)
    {
        var (best, first) = steps.Select(step => (Step: step, Value: measure(step, 0))).MinBy(trial => trial.Value);
        return (best, Bench.Median([first, .. Bench.Seeds.Skip(1).Select(seed => measure(best, seed))]));
    }

    /// <summary>Infinite if the run diverges.</summary>
    private static double GradientNorm(TanhNetwork network, SnvrgOptimizer optimizer, int passes, bool falls, int seed)
    {
        int runs = falls ? Stairs : 1;
        long epochs = (long)passes * network.Count / optimizer.Schedule.EvaluationsPerEpoch(network.Count);
        ReadOnlyMemory<double> x = network.Start(seed);
        try
        {
            for (int run = 0; run < runs; run++)
            {
                double step = optimizer.StepSize * (runs - run) / runs;
                var stair = optimizer with { StepSize = step, Epochs = epochs / runs, Seed = (seed * runs) + run };
                x = stair.Minimize(network, x.Span).Point;
            }
        }
        catch (ArithmeticException)
        {
            return double.PositiveInfinity;
        }

        double[] sum = new double[x.Length];
        for (int row = 0; row < network.Count; row++)
            network.AddGradient(row, x.Span, sum);
        return TensorPrimitives.Norm<double>(sum) / network.Count;
    }
}
