using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.Theory;

/// <summary>The error of the gradient estimate, ‖v − ∇F‖², for K = 0 to 3 at the same cost a step.</summary>
internal static class EstimatorExperiment
{
    private const string Name = "theory-estimator";
    private const int Terms = 1 << 16;
    private const int Steps = 256;
    private const int EvaluationsPerStep = 1024;

    private static readonly Ink[] Inks = [Ink.Black, Ink.Green, Ink.Red, Ink.Blue];

    public static void Run(Lab lab)
    {
        var sum = new PairedSum(Landscape.Terraces, Terms / 2);
        double[] steps = lab.Quick ? [0.01, 1] : [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1];

        // Every K gets the epoch length that suits it best at each step.
        Trial[][] trials =
        [
            .. Enumerable.Range(0, Inks.Length).Select(levels => Array.ConvertAll(steps, step => Measure(lab, sum, levels, step))),
        ];

        lab.SaveCsv(Name, ["levels", "step times L", "schedule", "evaluations", "mean squared error"],
            from row in trials.Index()
            from trial in row.Item
            select new object[] { row.Index, trial.Step, trial.Schedule, trial.Evaluations, trial.Error });
        lab.SaveFigure(Name, new Panel(
            $"The estimate's error at {EvaluationsPerStep} evaluations a step",
            new Axis("Step size × L", Logarithmic: true),
            new Axis($"Mean ‖v − ∇F‖² over {Steps} steps", Logarithmic: true),
            [.. trials.Select((row, levels) =>
                new Series($"K = {levels}", Inks[levels], [Array.ConvertAll(row, trial => (trial.Step, trial.Error))]))]));
        lab.Summarize(Name, ["Step x L", .. trials.Select((_, levels) => $"Error, K = {levels}")],
            [.. steps.Select((step, i) => (string[])[$"{step}", .. trials.Select(row => $"{row[i].Error:0.0e0}")])]);
    }

    private static Trial Measure(Lab lab, PairedSum sum, int levels, double step)
    {
        int seeds = lab.Quick ? 2 : 20;
        Schedule[] schedules = levels == 0
            ? [new Schedule(EvaluationsPerStep)]
            : [.. Enumerable.Range(4, 5).Select(power => AtEqualCost(levels, power))];
        return lab.Run($"Estimator, K = {levels}, step {step}/L", new { Name, Problem = sum.Name, Steps, schedules, step, seeds }, _ =>
            schedules.Select(schedule =>
        {
            var optimizer = new SnvrgOptimizer
            {
                Schedule = schedule,
                StepSize = step / sum.Smoothness,
                Epochs = Steps / schedule.StepsPerEpoch,
            };
            double error = Enumerable.Range(1, seeds).Average(seed => MeanError(sum, optimizer with { Seed = seed }, lab.Cancellation));
            return new Trial(step, schedule, optimizer.Epochs * schedule.EvaluationsPerEpoch(Terms), error);
        }).MinBy(trial => trial.Error)!);
    }

    /// <summary>
    /// An epoch of 2^power steps, nested as in the theorems. The base batch takes half the budget, or n, and the levels share the rest.
    /// </summary>
    private static Schedule AtEqualCost(int levels, int power)
    {
        int budget = EvaluationsPerStep << power, baseBatch = Math.Min(Terms, budget / 2), outer = 1;
        int[] loops = new int[levels], batches = new int[levels];
        for (int level = 0; level < levels; level++)
        {
            int product = 1 << (int)Math.Ceiling((double)power / (1 << (levels - 1 - level)));
            loops[level] = product / outer;
            batches[level] = (budget - baseBatch) / levels / (2 * (product - outer));
            outer = product;
        }

        return new Schedule(baseBatch, loops, batches);
    }

    // The optimizer does not show its estimates, but each is its step's length over the step size.
    private static double MeanError(PairedSum sum, SnvrgOptimizer optimizer, CancellationToken cancellation)
    {
        var recorder = new PathRecorder(sum);
        double[] last = optimizer.Minimize(recorder, sum.Start, cancellationToken: cancellation).Point.ToArray();
        return recorder.Path.Zip([.. recorder.Path.Skip(1), last]).Average(step =>
            sum.Gradient(step.First).ToArray()
                .Select((exact, j) => Math.Pow(((step.First[j] - step.Second[j]) / optimizer.StepSize) - exact, 2)).Sum());
    }

    private sealed record Trial(double Step, Schedule Schedule, long Evaluations, double Error);

    /// <summary>
    /// Notes each point when a gradient is first asked for there. Reference points are earlier iterates, so these are the iterates.
    /// </summary>
    private sealed class PathRecorder(IFiniteSum inner) : IFiniteSum
    {
        private double[] _latest = [];

        public List<double[]> Path { get; } = [];

        public int Count => inner.Count;

        public double Value(ReadOnlySpan<double> x) => inner.Value(x);

        public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
        {
            if (!MemoryMarshal.AsBytes(x).SequenceEqual(MemoryMarshal.AsBytes(_latest.AsSpan())))
            {
                _latest = x.ToArray();
                if (!Path.Exists(point => point.SequenceEqual(_latest)))
                    Path.Add(_latest);
            }

            inner.AddGradient(term, x, sum);
        }
    }
}
