using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Where nesting pays in a network: schedules at equal passes, each with its best step.</summary>
internal static class Nesting
{
    /// <summary>Batches of 256, 32 and 16 cost 384 evaluations in four steps.</summary>
    public const int DefaultEvaluationsPerStep = 96;

    private const float WeightDecay = 0.01f;

    /// <summary>LeNet's schedules differ by little more than its seeds do, so three seeds would not tell them apart.</summary>
    private const int LeNetSeeds = 8;

    /// <summary>Leaves enough noise at the end for an average to remove. Chosen by hand.</summary>
    private const double RaisedFinalStep = 0.3;

    public static void Run(string[] parts)
    {
        if (parts is [] || parts.Contains("stationary"))
            CompareGradientNorms();
        if (parts is [] || parts.Contains("error"))
            CompareTestErrors();
        if (parts is [] || parts.Contains("averaging"))
            CompareAveraging();
    }

    private static void CompareTestErrors()
    {
        var loop = new VariantLoop(Bench.FashionMnist(), Network.LeNet(1, 28, 28), passes: 2);
        Schedule nested = loop.DefaultSchedule, plain = new(DefaultEvaluationsPerStep), oneLevel = new(128, [2], [32]), large = new(2048, [4, 8], [128, 32]);
        Variant[] variants =
        [
            new($"The default: {nested}", nested),
            new($"K = 0: {plain}", plain) { Damping = 0 },
            new("The default, undamped", nested) { Damping = 1 },
            new("The default, with estimated damping", nested) { Damping = null },
            new($"A large base batch: {large}", large),
            new("Deepening: K = 0, 1 and 2, each for a third of the run", plain, oneLevel, nested),
            new("The reverse: K = 2, 1 and 0", nested, oneLevel, plain),
        ];
        Compare("LeNet, two passes of Fashion-MNIST", loop, variants, stepFactors: [0.5, 1, 2], LeNetSeeds);
    }

    private static void CompareAveraging()
    {
        var loop = new VariantLoop(Bench.Data.Cifar10Subset(), Network.ResNet(3, 32, 32), passes: 10, Augmentation.ShiftsAndFlips);
        Variant[] variants =
        [
            new("The default", loop.DefaultSchedule),
            new($"The step falls to {RaisedFinalStep} of its peak", loop.DefaultSchedule) { FinalStepShare = RaisedFinalStep },
        ];
        Compare("ResNet with shifts and flips, ten passes of the CIFAR-10 subset", loop, variants, stepFactors: [1], Bench.Seeds.Length);
    }

    private static void Compare(string title, VariantLoop loop, Variant[] variants, double[] stepFactors, int seeds)
    {
        Bench.Header(title, "Damping", "Step over the default", "Test error, %", "With averaged weights");
        foreach (var variant in variants)
        {
            var (factor, runs) = stepFactors
                .Select(factor => (Factor: factor, Runs: Enumerable.Range(0, seeds).AsParallel().Select(seed => loop.Fit(variant, factor, seed)).ToArray()))
                .MinBy(trial => trial.Runs.Average(run => run.Last));
            string damping = variant.Damping == 0 ? "" : $"{runs.Average(run => run.Damping):0.##}";
            Bench.Row(variant.Name, damping, $"{factor}", Percent([.. runs.Select(run => run.Last)]), Percent([.. runs.Select(run => run.Averaged)]));
        }
    }

    /// <summary>The mean and its standard error.</summary>
    private static string Percent(double[] errors) =>
        $"{100 * errors.Average():F2} ± {100 * TensorPrimitives.StdDev<double>(errors) / Math.Sqrt(errors.Length - 1):F2}";

    /// <summary>The paper's own measure, on a small smooth network with an L2 penalty.</summary>
    private static void CompareGradientNorms()
    {
        var data = NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "spambase.csv.gz"));
        int n = data.Count;
        (Schedule Schedule, StepRule Rule, StepDecay Decay)[] methods =
        [
            (new(16), StepRule.Sgd, StepDecay.Linear),
            (new(256), StepRule.Momentum, StepDecay.Linear),
            (new(n), StepRule.Momentum, StepDecay.None),
            (new(n, [256], [16]), StepRule.Sgd, StepDecay.None),
            (new(n, [16, 16], [128, 8]), StepRule.Sgd, StepDecay.None),
        ];
        int[] budgets = [30, 300];
        Bench.Header(["Eight tanh units on Spambase", "Step rule", "Decay", .. budgets.Select(passes => $"‖∇F‖ after {passes} passes")]);
        foreach (var (schedule, rule, decay) in methods)
        {
            var results = budgets.Select(passes => Tune([0.01f, 0.03f, 0.1f, 0.3f, 1, 3], (step, seed) => GradientNorm(data, seed, new()
            {
                Schedule = schedule,
                StepRule = rule,
                StepDecay = decay,
                StepSize = step,
                MaximumNumberOfPasses = passes,
            })));
            Bench.Row([$"{schedule}", $"{rule}", $"{decay}", .. results.Select(result => $"{result.Median:0.0e0} (step {result.Step})")]);
        }
    }

    /// <summary>Picks the step on the first seed.</summary>
    private static (float Step, double Median) Tune(float[] steps, Func<float, int, double> measure)
    {
        var (best, first) = steps.Select(step => (Step: step, Value: measure(step, 0))).MinBy(trial => trial.Value);
        return (best, Bench.Median([first, .. Bench.Seeds.Skip(1).Select(seed => measure(best, seed))]));
    }

    /// <summary>Infinite if the run diverges.</summary>
    private static double GradientNorm(Dataset data, int seed, SnvrgNetworkBinaryTrainer.Options options)
    {
        var ml = new MLContext(seed);
        options.Network = Network.Input().Dense(8).Tanh();
        options.Damping = 1;
        options.WeightDecay = WeightDecay;
        options.NumberOfThreads = 1;
        options.PrintWarnings = false;
        try
        {
            var model = ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(data.ToBinary(ml)).Model.SubModel.BuiltIn;
            float[] features = new float[data.Count * data.Width];
            for (int row = 0; row < data.Count; row++)
                model.Scaling.ScaleInputs([.. data.Rows[row].DenseValues()], features.AsSpan(row * data.Width, data.Width));

            using var team = new WorkerTeam(1);
            using var engine = new CpuNetworkEngine(model.Architecture, LearningTask.Binary, new ScaledRows(features, data.Labels), team, () => { });
            AlignedBuffer x = engine.NewVector(), gradient = engine.NewVector();
            engine.Write(model.Parameters, x);
            engine.Gradient(Batch.Whole(data.Count), x, gradient);
            TensorPrimitives.MultiplyAdd(x.Span, WeightDecay, gradient.Span, gradient.Span);
            return TensorPrimitives.Norm<float>(gradient.Span);
        }
        catch (InvalidOperationException error) when (error.Message.Contains(nameof(options.StepSize), StringComparison.Ordinal))
        {
            return double.PositiveInfinity;
        }
    }
}
