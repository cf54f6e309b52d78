using Microsoft.ML.Snvrg;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.LeNet;

/// <summary>The paper's printed experiment on one image set, with two methods of today beside its five.</summary>
internal sealed class LeNetExperiment(Lab lab, ImageTask task, LeNetPlan plan)
{
    // Settings are chosen on a seed that is not reported, so that a lucky run does not count twice.
    private const int TuningSeed = 0;

    private readonly TrialRunner _runner = new(lab, task, plan);
    private readonly List<Result> _tuning = [];

    public void Run()
    {
        string name = $"lenet-{task.Name}{(plan.GridSearch ? "-grid" : "")}";
        Result[] modern = [Repeat(Best(Method.SmallBatchAdam)), Repeat(Method.DefaultRecipe)];
        Result[] decayed = RunPaper(StepDecay.Tenfold), constant = RunPaper(StepDecay.None);
        Result[] results = [.. decayed, .. constant, .. modern];

        lab.SaveCsv(name, ["method", "decay", "settings", "seed", "passes", "seconds", "training loss", "test error %"],
            from result in results.Concat(_tuning)
            from trial in result.Trials.Index()
            from reading in trial.Item.Readings
            select new object[]
            {
                result.Method.Name, result.Decay, result.Method.Settings, result.FirstSeed + trial.Index,
                reading.Passes, reading.Seconds, reading.TrainingLoss, reading.TestErrorPercent,
            });
        Plot($"{name}-decay", $"{task.Title}, with decay", [.. decayed, .. modern]);
        Plot($"{name}-constant", $"{task.Title}, without decay", [.. constant, .. modern]);

        Console.WriteLine($"\n{task.Title} after {plan.Passes} passes, medians of {plan.Seeds} seed(s), {plan.Threads} thread(s):");
        lab.Summarize(name, ["Method", "Decay", "Settings", "Training loss", "Test error, %", "Seconds", "Trouble"],
        [
            .. results.Select(result => new[]
            {
                result.Method.Name,
                result.Decay,
                result.Method.Settings,
                $"{result.Median(reading => reading.TrainingLoss):G3}",
                $"{result.Median(reading => reading.TestErrorPercent):F2}",
                $"{result.Median(reading => reading.Seconds):F1}",
                result.Trouble,
            }),
        ]);
    }

    private Result[] RunPaper(StepDecay decay) =>
        [.. (plan.GridSearch ? Method.Grid(decay).GroupBy(method => method.Name).Select(Best) : Method.Tuned(task.Set, decay))
            .Select(Repeat)];

    private Method Best(IEnumerable<Method> candidates)
    {
        Result[] results = [.. candidates.Select(method => new Result(method, TuningSeed, [_runner.Run(method, TuningSeed)]))];
        _tuning.AddRange(results);
        return results.MinBy(result => result.Median(reading => reading.TestErrorPercent))!.Method;
    }

    private Result Repeat(Method method) => new(method, 1, [.. Enumerable.Range(1, plan.Seeds).Select(seed => _runner.Run(method, seed))]);

    private void Plot(string name, string title, Result[] results)
    {
        (Axis Axis, Func<Reading, double> Value)[] xs =
            [(new("Passes"), reading => reading.Passes), (new("Seconds"), reading => reading.Seconds)];
        (Axis Axis, Func<Reading, double> Value)[] ys =
        [
            (new("Training loss", Logarithmic: true), reading => reading.TrainingLoss),
            (new("Test error, %", Logarithmic: true), reading => reading.TestErrorPercent),
        ];
        lab.SaveFigure(name,
        [
            .. from y in ys
               from x in plan.ShowsSeconds ? xs : xs[..1]
               select new Panel($"{title} (dashed: own decay)", x.Axis, y.Axis, Array.ConvertAll(results, result => new Series(
                   result.Trials.Any(trial => trial.Diverged) ? $"{result.Method.Name} (diverged)" : result.Method.Name,
                   result.Method.Ink,
                   [.. result.Trials.Select(trial => Array.ConvertAll(trial.Readings, reading => (x.Value(reading), y.Value(reading))))],
                   Dashed: !result.Method.IsFromPaper))),
        ]);
    }

    private sealed record Result(Method Method, int FirstSeed, Trial[] Trials)
    {
        public string Decay => Method.Decay?.ToString() ?? "Default";

        public string Trouble => (Trials.Count(trial => trial.Diverged), Trials.Count(trial => trial.Undone > 0)) switch
        {
            (0, 0) => "",
            (0, int undone) => $"{undone} blew up and recovered",
            (int diverged, _) => $"{diverged} diverged",
        };

        public double Median(Func<Reading, double> value) => Trials.Select(trial => trial.Final(value)).Median();
    }
}
