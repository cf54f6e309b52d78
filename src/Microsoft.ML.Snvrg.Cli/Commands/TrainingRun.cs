using System.Text;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>What <c>snvrg train</c> does with a problem: sweep, measure, train the model to keep, and write it all down.</summary>
internal sealed class TrainingRun(string name, Problem problem, Learner given, List<string> notices)
{
    // As in the benchmarks. The folds of a sweep are few, so that it gets through more trials.
    private const double HeldOutShare = 0.3;
    private const int DefaultSweepFolds = 3;

    public bool WithStock { get; init; }

    public int? Folds { get; init; }

    public TimeSpan? SweepTime { get; init; }

    private TaskKind Task => problem.Target.Task;

    public void WriteTo(string folder)
    {
        // A sweep takes the folds for itself, so that some rows are left which took no part in its choice.
        Split first = problem.GivenSplit ?? problem.HoldOut(problem.Rows, HeldOutShare, given.Seed);
        Split[] splits = Folds is int count && SweepTime is null
            ? problem.Folds(problem.GivenSplit?.Train ?? problem.Rows, count, given.Seed)
            : [first];
        Split[] sweepFolds = SweepTime is null ? [] : problem.Folds(first.Train, Folds ?? DefaultSweepFolds, given.Seed);
        Directory.CreateDirectory(folder);

        string goal = $"{Summary.Goal(problem.Target)}: {Summary.Splits(problem, splits)}.";
        notices.ForEach(Tool.Notice);
        Tool.Say(goal);
        Console.WriteLine();

        Trial[] trials = SweepTime is TimeSpan limit ? new Sweep(problem, given).Run(sweepFolds, limit) : [];
        if (SweepTime is not null && trials.Length == 0)
            Notice("No trial of the sweep finished in its time, so the settings are as given. Give --sweep more seconds.");
        Recipe recipe = trials.FirstOrDefault()?.Recipe ?? given.Recipe;

        var experiment = new Experiment(problem, given with { Recipe = recipe });
        Measurement measured = experiment.Measure(splits, WithStock);
        bool refit = splits.Length > 1 || (!recipe.IsNetwork && problem.GivenSplit is null);
        TrainedModel model = refit ? experiment.Train(problem.GivenSplit?.Train ?? problem.Rows, "Training on all rows") : measured.First;
        foreach (string warning in model.Fitted.Report.Warnings)
            Notice($"Warning from the trainer: {warning}");
        TrainingReport curve = experiment.Curve(measured.First, splits[0]);

        (string, Outcomes?)[] models = WithStock
            ? [("SNVRG", measured.Ours), (Peers.StockName(Task), measured.Stock)]
            : [("SNVRG", measured.Ours)];
        Section metrics = MetricSections.Metrics(
            splits.Length > 1 ? "Results by cross-validation" : "Results on the held-out rows", Task, models, measured.Baseline);
        var suspects = SuspectLabels.Find(problem, model, measured);
        Section?[] candidates =
        [
            Task == TaskKind.Regression ? null : MetricSections.Confusion(measured.Ours, problem.Target.Classes),
            Features(model, measured.First, splits[0]),
            suspects.ToSection(),
            MetricSections.Leaderboard(trials, Task, sweepFolds.Length),
        ];
        Section[] details = [.. candidates.OfType<Section>().Where(section => section.Rows.Length > 0)];
        string saved = Summary.Model(problem, recipe, model, refit);

        var report = new HtmlReport(name);
        report.Add(goal);
        report.Add(saved);
        report.Add(metrics);
        report.Add("Notices", notices);
        report.Add(Charts.For(measured, Task));
        Array.ForEach(details, report.Add);
        report.Add(Charts.Curve(curve));

        WriteAll(
            folder,
            ("model.zip", stream => SavedModel.Save(stream, problem, model.Encoded.Transformer, model.Fitted.Predictor)),
            ("Model.cs", stream => stream.Write(Encoding.UTF8.GetBytes(SourceFile.Write(problem, recipe.IsNetwork)))),
            ("report.html", stream => stream.Write(Encoding.UTF8.GetBytes(report.ToString()))),
            ("learning-curve.png", stream => stream.Write(LearningCurve.Png(curve, "Learning curve"))),
            (SuspectLabels.FileName, stream => CsvWriter.Write(stream, suspects.Header, suspects.Rows)));

        metrics.Print();
        Array.ForEach(details, section => section.Print());
        Tool.Say(saved);
        Tool.Say($"Model: {Path.Combine(folder, "model.zip")}");
        Tool.Say($"  It reads {Summary.Inputs(problem)}.");
        Tool.Say($"  It writes {Summary.Outputs(problem.Target)}.");
        Tool.Say($"C# to call it: {Path.Combine(folder, "Model.cs")}");
        Tool.Say($"Report: {Path.Combine(folder, "report.html")}");
    }

    /// <summary>No file replaces an older one until all are written, so that a model and its code stay a pair.</summary>
    private void WriteAll(string folder, params (string Name, Action<Stream> Write)[] contents)
    {
        List<OutputFile> files = [];
        try
        {
            foreach ((string file, Action<Stream> write) in contents)
            {
                files.Add(new OutputFile(Path.Combine(folder, file)));
                write(files[^1].Stream);
            }

            given.Cancellation.ThrowIfCancellationRequested();
            files.ForEach(file => file.Commit());
        }
        finally
        {
            files.ForEach(file => file.Dispose());
        }
    }

    private Section? Features(TrainedModel saved, TrainedModel measured, Split split) =>
        problem.Rules.Source == SourceKind.Pictures ? null
        : saved.Fitted.Weights is float[][] weights ? FeatureSections.FromWeights(problem, saved, weights)
        : FeatureSections.FromShuffling(problem, measured, split.Test, given.Seed);

    private void Notice(string text)
    {
        notices.Add(text);
        Tool.Notice(text);
    }
}
