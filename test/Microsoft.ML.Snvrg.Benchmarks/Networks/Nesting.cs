using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Where nesting pays in a network: schedules at equal passes, each with its best step on the first seed.</summary>
internal static class Nesting
{
    /// <summary>Batches of 256, 32 and 16 cost 384 evaluations in four steps.</summary>
    public const int DefaultEvaluationsPerStep = 96;

    private const float WeightDecay = 0.01f;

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
        (Schedule Schedule, float Damping)[] methods =
        [
            (new(DefaultEvaluationsPerStep), 0),
            (new(256, [2, 2], [32, 16]), 0.7f),
            (new(256, [2, 2], [32, 16]), 1),
            (new(2048, [4, 8], [128, 32]), 0.7f),
        ];
        Bench.Header("LeNet with Muon, two passes of Fashion-MNIST", "Damping", "Test error, %");
        foreach (var (schedule, damping) in methods)
        {
            var (step, error) = Tune([0.005f, 0.01f, 0.02f], (step, seed) => task.Fit(seed, options =>
            {
                options.NumberOfThreads = 1;
                options.MaximumNumberOfPasses = 2;
                options.StepRule = StepRule.Muon;
                options.Schedule = schedule;
                options.Damping = damping;
                options.StepSize = step;
            }).Error);
            Bench.Row($"{schedule}", schedule.Levels > 0 ? $"{damping}" : "", $"{100 * error:F2} (step {step})");
        }
    }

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
