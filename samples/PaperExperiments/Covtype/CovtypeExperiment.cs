using Microsoft.ML.Snvrg;
using Samples.Datasets;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.Covtype;

/// <summary>The experiment that the paper's source holds and its print leaves out: logistic loss and the saturating penalty on covtype.</summary>
internal sealed class CovtypeExperiment
{
    private const string Name = "covtype";
    private const double Strength = 1e-3;
    private const int PassesPerReading = 2;

    private readonly Lab _lab;
    private readonly PenalizedLogistic _sum;
    private readonly string _data;
    private readonly int _passes;

    public CovtypeExperiment(Lab lab, Dataset covtype)
    {
        Dataset rows = (lab.Quick ? covtype.Where(row => row % 32 == 0) : covtype).ScaleColumns();
        (_lab, _sum, _data, _passes) = (lab, new PenalizedLogistic(rows, Strength), Fingerprint.Of(rows), lab.Quick ? 10 : 30);
    }

    public void Run()
    {
        // The paper gives the batches. The loops follow the rule of its other experiments, B_l · T_1 ··· T_l = B.
        int outer = Math.Max(1, (int)Math.Round(_sum.Count / 512.0));
        Method[] methods =
        [
            new("SGD", Ink.Black, new Schedule(1024)),
            new("Momentum", Ink.Orange, new Schedule(1024), Momentum: 0.9),
            new("SVRG", Ink.Green, new Schedule(Schedule.AllRows, [outer], [512])),
            new("SNVRG", Ink.Red, new Schedule(Schedule.AllRows, [outer, 32], [512, 16])),
        ];
        double[] steps = _lab.Quick ? [0.25, 1] : [.. Enumerable.Range(-5, 8).Select(power => Math.Pow(2, power))];
        Trial[][] grid = Array.ConvertAll(methods, method => Array.ConvertAll(steps, step => Measure(method, step, seed: 1, _passes)));
        Trial[] chosen = Array.ConvertAll(grid, trials => trials.MinBy(trial => trial.Last.Objective)!);
        Trial[][] runs = Array.ConvertAll(chosen, first =>
            (Trial[])[first, .. Enumerable.Range(2, _lab.Quick ? 0 : 2).Select(seed => Measure(first.Method, first.Step, seed, _passes))]);

        // F* is unknown, so the least objective seen stands for it, after the best run has been given three times the budget.
        Trial best = runs.SelectMany(seeds => seeds).MinBy(trial => trial.Last.Objective)!;
        Trial[] all = [.. grid.SelectMany(trials => trials), .. runs.SelectMany(seeds => seeds.Skip(1)), Measure(best.Method, best.Step, best.Seed, 3 * _passes)];
        double least = all.SelectMany(trial => trial.Readings).Min(reading => reading.Objective);

        _lab.SaveCsv(Name, ["method", "step", "seed", "budget", "passes", "objective", "gradient norm"],
            from trial in all
            from reading in trial.Readings
            select new object[] { trial.Method.Name, trial.Step, trial.Seed, trial.Budget, reading.Passes, reading.Objective, reading.GradientNorm });

        Panel Plot(string title, string label, Func<Reading, double> value) => new(title, new Axis("Passes"), new Axis(label, Logarithmic: true),
        [
            .. runs.Select(seeds => new Series(
                $"{seeds[0].Method.Name}, step {seeds[0].Step}",
                seeds[0].Method.Ink,
                [.. seeds.Select(trial => Array.ConvertAll(trial.Readings, reading => (reading.Passes, value(reading))))])),
        ]);
        _lab.SaveFigure(Name, Plot("covtype: objective gap", "F − F*", reading => reading.Objective - least), Plot("covtype: gradient norm", "‖∇F‖", reading => reading.GradientNorm));
        _lab.Summarize(Name, ["Method", "Schedule", "Step", "Passes", "Gap", "Gradient norm"],
        [
            .. runs.Select(seeds => new[]
            {
                seeds[0].Method.Name,
                $"{seeds[0].Method.Schedule}",
                $"{seeds[0].Step}{(seeds[0].Step == steps[0] || seeds[0].Step == steps[^1] ? " (the grid's edge)" : "")}",
                $"{seeds[0].Last.Passes:F1}",
                $"{seeds.Select(trial => trial.Last.Objective - least).Median():0.0e0}",
                $"{seeds.Select(trial => trial.Last.GradientNorm).Median():0.0e0}",
            }),
        ]);
        Console.WriteLine($"F* = {least:F11}, the least objective seen.");
    }

    private Trial Measure(Method method, double step, int seed, int passes)
    {
        var optimizer = new SnvrgOptimizer
        {
            Schedule = method.Schedule,
            StepSize = step,
            Momentum = method.Momentum,
            Epochs = Math.Max(1, (long)passes * _sum.Count / method.Schedule.EvaluationsPerEpoch(_sum.Count)),
            Seed = seed,
        };
        object settings = new { Name, Data = _data, Strength, optimizer, PassesPerReading };
        return new Trial(method, step, seed, passes, _lab.Run<Reading[]>($"covtype, {method.Name}, step {step}, seed {seed}, {passes} passes", settings, update =>
        {
            var start = new double[_sum.Dimension];
            List<Reading> readings = [Read(0, start)];
            optimizer.Minimize(_sum, start, state =>
            {
                double spent = (double)state.GradientEvaluations / _sum.Count;
                if (spent >= readings[^1].Passes + PassesPerReading || state.Epochs == optimizer.Epochs)
                {
                    readings.Add(Read(spent, state.Point.Span));
                    update(spent / passes, $"objective {readings[^1].Objective:F6}");
                }

                return true;
            }, _lab.Cancellation);
            return [.. readings];
        }));
    }

    private Reading Read(double passes, ReadOnlySpan<double> x) => new(passes, _sum.Value(x), _sum.GradientNorm(x));

    private sealed record Method(string Name, Ink Ink, Schedule Schedule, double Momentum = 0);

    private sealed record Reading(double Passes, double Objective, double GradientNorm);

    private sealed record Trial(Method Method, double Step, int Seed, int Budget, Reading[] Readings)
    {
        public Reading Last => Readings[^1];
    }
}
