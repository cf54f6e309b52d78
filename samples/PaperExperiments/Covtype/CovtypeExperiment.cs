using Microsoft.ML.Snvrg;
using Samples.Datasets;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.Covtype;

/// <summary>
/// The experiment that the paper's source holds and its print leaves out: logistic loss and the saturating penalty on covtype.
/// </summary>
internal sealed class CovtypeExperiment
{
    private const string Name = "covtype";
    private const double Strength = 1e-3;
    private const double FirstStep = 0.5;
    private const int PassesPerReading = 3;

    private readonly Lab _lab;
    private readonly PenalizedLogistic _sum;
    private readonly string _data;
    private readonly int _passes;
    private readonly List<Trial> _trials = [];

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

            // Not in the paper. It makes as many steps as SNVRG on as small a batch, which shows what the nesting itself adds.
            new("SVRG with batch 16", Ink.Sky, new Schedule(Schedule.AllRows, [outer * 32], [16])),
        ];
        Trial[] chosen = Array.ConvertAll(methods, Tune);
        Trial[][] runs = Array.ConvertAll(chosen, first =>
            (Trial[])[first, .. Enumerable.Range(2, _lab.Quick ? 0 : 2).Select(seed => Measure(first.Method, first.Step, seed, _passes))]);

        // F* is unknown, so the least objective seen stands for it, after the best run has been given three times the budget.
        Trial best = runs.SelectMany(seeds => seeds).MinBy(trial => trial.Last.Objective)!;
        Measure(best.Method, best.Step, best.Seed, 3 * _passes);
        double least = _trials.SelectMany(trial => trial.Readings).Min(reading => reading.Objective);

        _lab.SaveCsv(Name, ["method", "step", "seed", "budget", "passes", "objective", "gradient norm"],
            from trial in _trials
            from reading in trial.Readings
            select new object[] { trial.Method.Name, trial.Step, trial.Seed, trial.Budget, reading.Passes,
                reading.Objective, reading.GradientNorm });

        Panel Plot(string title, string label, Func<Reading, double> value) =>
            new(title, new Axis("Passes"), new Axis(label, Logarithmic: true),
        [
            .. runs.Select(seeds => new Series(
                $"{seeds[0].Method.Name}, step {seeds[0].Step}",
                seeds[0].Method.Ink,
                [.. seeds.Select(trial => Array.ConvertAll(trial.Readings, reading => (reading.Passes, value(reading))))])),
        ]);
        _lab.SaveFigure(
            Name,
            Plot("covtype: objective gap", "F − F*", reading => reading.Objective - least),
            Plot("covtype: gradient norm", "‖∇F‖", reading => reading.GradientNorm));
        _lab.Summarize(Name, ["Method", "Schedule", "Step", "Passes", "Gap", "Gradient norm"],
        [
            .. runs.Select(seeds => new[]
            {
                seeds[0].Method.Name,
                $"{seeds[0].Method.Schedule}",
                $"{seeds[0].Step}",
                $"{seeds[0].Last.Passes:F1}",
                $"{seeds.Select(trial => trial.Last.Objective - least).Median():0.0e0}",
                $"{seeds.Select(trial => trial.Last.GradientNorm).Median():0.0e0}",
            }),
        ]);
        Console.WriteLine($"F* = {least:F11}, the least objective seen.");
    }

    /// <summary>
    /// Doubles the step while that helps, or else halves it while that helps. The step chosen beats both of its neighbours.
    /// </summary>
    private Trial Tune(Method method)
    {
        Trial Follow(Trial from, double factor) =>
            Measure(method, from.Step * factor, seed: 1, _passes) is var next && next.Score < from.Score ? Follow(next, factor) : from;

        Trial first = Measure(method, FirstStep, seed: 1, _passes), longer = Follow(first, 2);
        return longer == first ? Follow(first, 0.5) : longer;
    }

    private Trial Measure(Method method, double step, int seed, int passes)
    {
        var optimizer = new SnvrgOptimizer
        {
            Schedule = method.Schedule,
            StepSize = step,
            Momentum = method.Momentum,
            Epochs = Math.Max(1, (long)Math.Round((double)passes * _sum.Count / method.Schedule.EvaluationsPerEpoch(_sum.Count))),
            Seed = seed,
        };
        object settings = new { Name, Data = _data, Strength, optimizer, PassesPerReading };
        _trials.Add(new Trial(
            method,
            step,
            seed,
            passes,
            _lab.Run<Reading[]>($"covtype, {method.Name}, step {step}, seed {seed}, {passes} passes", settings, update =>
        {
            var start = new double[_sum.Dimension];
            List<Reading> readings = [Read(0, start)];
            optimizer.Minimize(_sum, start, state =>
            {
                double spent = (double)state.GradientEvaluations / _sum.Count;
                if (spent >= readings.Count * PassesPerReading || state.Epochs == optimizer.Epochs)
                {
                    readings.Add(Read(spent, state.Point.Span));
                    update(spent / passes, $"objective {readings[^1].Objective:F6}");
                }

                return true;
            }, _lab.Cancellation);
            return [.. readings];
        })));
        return _trials[^1];
    }

    private Reading Read(double passes, ReadOnlySpan<double> x) => new(passes, _sum.Value(x), _sum.GradientNorm(x));

    private sealed record Method(string Name, Ink Ink, Schedule Schedule, double Momentum = 0);

    private sealed record Reading(double Passes, double Objective, double GradientNorm);

    private sealed record Trial(Method Method, double Step, int Seed, int Budget, Reading[] Readings)
    {
        public Reading Last => Readings[^1];

        /// <summary>The objective over the last fifth of the run, since one reading of a noisy method is a matter of luck.</summary>
        public double Score => Readings.Where(reading => reading.Passes >= 0.8 * Last.Passes).Average(reading => reading.Objective);
    }
}
