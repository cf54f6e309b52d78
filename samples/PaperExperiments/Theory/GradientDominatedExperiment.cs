using Microsoft.ML.Snvrg;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.Theory;

/// <summary>SNVRG-PL on a nonconvex, gradient-dominated sum, where the gap should fall by a fixed factor for a fixed cost.</summary>
internal static class GradientDominatedExperiment
{
    private const string Name = "theory-pl";
    private const double Accuracy = 1e-12;

    public static void Run(Lab lab)
    {
        Landscape landscape = Landscape.Ripples;
        var sum = new PairedSum(landscape, lab.Quick ? 512 : 2048);

        // F is a sum over coordinates, so its τ is that of one. Beyond this range the ratio settles near 1/4.
        double dominance = Enumerable.Range(1, 20_000).Select(i => i / 1000.0)
            .Max(x => landscape.Term(0, x) / Math.Pow(landscape.Slope(0, x), 2));

        // The terms' variance has no bound over all x, so the theorem takes B = n.
        var theorem = SnvrgOptimizer.ForGradientDominated(
            sum.Count, sum.Smoothness, double.PositiveInfinity, sum.Value(sum.Start), Accuracy, dominance);
        long epochCost = theorem.Schedule.EvaluationsPerEpoch(sum.Count), budget = 6000 / theorem.Schedule.StepsPerEpoch * epochCost;
        int batch = (int)(epochCost / theorem.Schedule.StepsPerEpoch);
        long shortStage = Math.Max(1, theorem.Epochs / 100);
        (string Name, Ink Ink, SnvrgOptimizer Optimizer)[] methods =
        [
            ($"SNVRG-PL, the theorem's settings (S = {theorem.Epochs})", Ink.Red, theorem),
            ($"SNVRG-PL, short stages (S = {shortStage})", Ink.Blue, theorem with { Epochs = shortStage }),
            ("SGD, with the same step and cost a step", Ink.Black,
                new SnvrgOptimizer { Schedule = new Schedule(batch), StepSize = theorem.StepSize, Epochs = budget }),
        ];
        Reading[][][] runs = Array.ConvertAll(methods, method =>
            Enumerable.Range(1, lab.Quick ? 1 : 9)
                .Select(seed => Measure(lab, sum, method.Name, method.Optimizer with { Seed = seed }, budget, epochCost)).ToArray());

        lab.SaveCsv(Name, ["method", "seed", "evaluations", "gap"],
            from method in methods.Zip(runs)
            from run in method.Second.Index()
            from reading in run.Item
            select new object[] { method.First.Name, run.Index + 1, reading.Evaluations, reading.Gap });
        lab.SaveFigure(Name, new Panel(
            $"F = {landscape.Name}, n = {sum.Count}",
            new Axis("Gradient evaluations, millions"),
            new Axis("F − F*", Logarithmic: true),
            [.. methods.Zip(runs, (method, seeds) =>
                new Series(method.Name, method.Ink, [.. seeds.Select(run => Array.ConvertAll(run, r => (r.Evaluations / 1e6, r.Gap)))]))]));
        lab.Summarize(Name, ["Method", $"Evaluations to a gap of {Accuracy:0e0}", "Last gap"],
        [
            .. methods.Zip(runs, (method, seeds) => new[]
            {
                method.Name,
                seeds.Select(run => run[^1].Gap <= Accuracy ? run[^1].Evaluations : double.PositiveInfinity).Median() is var cost
                    && double.IsFinite(cost) ? $"{cost:0.0e0}" : "not reached",
                $"{seeds.Select(run => run[^1].Gap).Median():0.0e0}",
            }),
            [$"The theorem's budget (tau = {dominance:F2}, U = {theorem.Stages})",
                $"{(double)theorem.Stages * theorem.Epochs * epochCost:0.0e0}", ""],
        ]);
    }

    private static Reading[] Measure(Lab lab, PairedSum sum, string title, SnvrgOptimizer optimizer, long budget, long interval) =>
        lab.Run<Reading[]>(
            $"{title}, seed {optimizer.Seed}", new { Name, Problem = sum.Name, optimizer, Accuracy, budget, interval }, update =>
        {
            List<Reading> readings = [new(0, sum.Value(sum.Start))];
            optimizer.Minimize(sum, sum.Start, state =>
            {
                if (state.GradientEvaluations >= readings.Count * interval)
                    readings.Add(new Reading(state.GradientEvaluations, sum.Value(state.Point.Span)));
                update((double)state.GradientEvaluations / budget, $"gap {readings[^1].Gap:0.0e0}");
                return readings[^1].Gap > Accuracy && state.GradientEvaluations < budget;
            }, lab.Cancellation);
            return [.. readings];
        });

    private sealed record Reading(long Evaluations, double Gap);
}
