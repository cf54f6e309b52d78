using System.Numerics.Tensors;
using Microsoft.ML.Snvrg;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.Theory;

/// <summary>How the evaluations needed to reach ‖∇F‖ ≤ ε grow with n, on a problem that otherwise stays the same.</summary>
internal static class ScalingExperiment
{
    private const string Name = "theory-scaling";
    private const int MostSteps = 1_000_000;

    private static readonly Method[] Methods =
    [
        new("Gradient descent", Ink.Black, "1", n => new Schedule(n)),
        new("SVRG/SCSG", Ink.Green, "2/3", n => Lemma(n, [(int)Math.Round(Math.Cbrt(n))], 6)),
        new("SNVRG", Ink.Red, "1/2", Schedule.FromTheory),
    ];

    public static void Run(Lab lab)
    {
        int[] sizes = [.. Enumerable.Range(8, lab.Quick ? 4 : 11).Select(power => 1 << power)];

        // Each ε takes the stochastic methods a thousand steps or more. With fewer than √n, one epoch would do, at a cost of about n.
        Setting[] settings = [new("The lemma's constants", Proven: true, 0.05), new("Constants dropped", Proven: false, 0.002)];
        Curve[] curves =
        [
            .. from setting in settings
               from method in Methods
               select new Curve(setting, method, [.. sizes.Select(n => Measure(lab, setting, method, n))]),
        ];

        lab.SaveCsv(Name, ["setting", "epsilon", "method", "n", "schedule", "step", "seed", "evaluations"],
            from curve in curves
            from point in curve.Points
            from run in point.Evaluations.Index()
            select new object[] { curve.Setting.Name, curve.Setting.Accuracy, curve.Method.Name, point.N,
                point.Optimizer.Schedule, point.Optimizer.StepSize, run.Index + 1, run.Item });
        lab.SaveFigure(Name, Array.ConvertAll(settings, setting => new Panel(
            $"{setting.Name}, ε = {setting.Accuracy}",
            new Axis("Terms in the sum, n", Logarithmic: true),
            new Axis("Gradient evaluations to reach ε", Logarithmic: true),
            [.. curves.Where(curve => curve.Setting == setting).Select(curve => curve.ToSeries())])));
        static double StepCost(Point point) =>
            (double)point.Optimizer.Schedule.EvaluationsPerEpoch(point.N) / point.Optimizer.Schedule.StepsPerEpoch;
        lab.Summarize(
            Name,
            ["Setting", "Method", "Predicted exponent", "Fitted", "Fitted after dividing by log^3 n",
                "Of the cost of a step", $"Evaluations at n = {sizes[^1]}"],
        [
            .. curves.Select(curve => new[]
            {
                curve.Setting.Name,
                curve.Method.Name,
                curve.Method.Predicted,
                $"{curve.Exponent(point => point.Evaluations.Median()):F2}",
                curve.Method == Methods[^1]
                    ? $"{curve.Exponent(point => point.Evaluations.Median() / Math.Pow(Math.Log2(point.N), 3)):F2}"
                    : "",
                $"{curve.Exponent(StepCost):F2}",
                $"{curve.Points[^1].Evaluations.Median():0.0e0}",
            }),
        ]);
    }

    /// <summary>B = n and B_l = factor^(K−l+1) · (T_l ··· T_K)². The paper's main lemma asks for a factor of 6.</summary>
    private static Schedule Lemma(int n, IReadOnlyList<int> loops, int factor) =>
        new(
            n,
            loops,
            [.. loops.Select(
                (_, level) => (int)Math.Min(n, loops.Skip(level).Aggregate(1.0, (size, loop) => size * factor * loop * loop)))]);

    private static Point Measure(Lab lab, Setting setting, Method method, int n)
    {
        var sum = new PairedSum(Landscape.Terraces, n / 2);
        Schedule schedule = method.Schedule(n);
        var optimizer = new SnvrgOptimizer
        {
            Schedule = setting.Proven ? schedule : Lemma(n, schedule.LoopLengths, 1),
            StepSize = 1 / (sum.Smoothness * (setting.Proven && schedule.Levels > 0 ? 60 : 1)),
            Epochs = MostSteps / schedule.StepsPerEpoch,
        };

        // Gradient descent draws nothing, and the lemma's batches leave little to chance.
        int seeds = schedule.Levels == 0 || lab.Quick ? 1 : setting.Proven ? 3 : 15;

        return new Point(n, optimizer, lab.Run<double[]>(
            $"{setting.Name}, {method.Name}, n = {n}", new { Name, Problem = sum.Name, optimizer, setting.Accuracy, seeds }, update =>
        [
            .. Enumerable.Range(1, seeds).Select(seed =>
            {
                update((seed - 1.0) / seeds, $"seed {seed}");
                bool Unfinished(OptimizerResult state) => TensorPrimitives.Norm(sum.Gradient(state.Point.Span)) > setting.Accuracy;
                OptimizerResult result = (optimizer with { Seed = seed }).Minimize(sum, sum.Start, Unfinished, lab.Cancellation);
                return Unfinished(result) ? double.PositiveInfinity : result.GradientEvaluations;
            }),
        ]));
    }

    private sealed record Setting(string Name, bool Proven, double Accuracy);

    private sealed record Method(string Name, Ink Ink, string Predicted, Func<int, Schedule> Schedule);

    private sealed record Point(int N, SnvrgOptimizer Optimizer, double[] Evaluations);

    private sealed record Curve(Setting Setting, Method Method, Point[] Points)
    {
        public double Exponent(Func<Point, double> cost) => Statistics.Exponent(Points.Select(point => ((double)point.N, cost(point))));

        public Series ToSeries() => new(
            Method.Name,
            Method.Ink,
            [.. Points[0].Evaluations.Select((_, seed) => Array.ConvertAll(Points, point => ((double)point.N, point.Evaluations[seed])))],
            Note: $"slope {Exponent(point => point.Evaluations.Median()):F2}, predicted {Method.Predicted}");
    }
}
