using System.Text;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>What <c>snvrg train</c> does with a problem: sweep, measure, train the model to keep, and write it all down.</summary>
internal sealed class TrainingRun(string name, Problem problem, Learner given, List<string> notices)
{
    private const string CodeFile = "Model.cs";
    private const string ReportFile = "report.html";
    private const string CurveFile = "learning-curve.png";

    // The verdict says the same, with its figures and what to try.
    private const string UselessWarning = "no better than a constant";

    private static readonly string[] ReportFiles = [ReportFile, CurveFile, SuspectLabels.FileName];

    public bool WithStock { get; init; }

    public int? Folds { get; init; }

    public TimeSpan? SweepTime { get; init; }

    public Aim? Aim { get; init; }

    public double? IntervalLevel { get; init; }

    private TaskKind Task => problem.Target.Task;

    public void WriteTo(OutputFolder folder)
    {
        var plan = SplitPlan.For(problem, Folds, sweeps: SweepTime is not null, choosesThreshold: Aim is not null, given.Seed);
        Split[] correcting = IntervalLevel is null ? [] : Interval.Plan(problem, plan.Measured, IntervalLevel.Value, given.Seed);
        folder.Check([SavedModel.FileName, CodeFile, .. ReportFiles]);

        string goal = $"{Summary.Goal(problem.Target)}: {Summary.Splits(problem, plan.Measured)}.";
        notices.ForEach(Tool.Notice);
        Tool.Say(goal);
        Console.WriteLine();

        // By time, the last fold has the most rows to train on.
        (Learner learner, string? choice) = given.Recipe.Model == ModelKind.Auto ? Choose(plan.Measured[^1].Train) : (given, null);
        Trial[] trials = SweepTime is TimeSpan limit ? new Sweep(problem, learner).Run(plan.Inner, limit) : [];
        if (SweepTime is not null && trials.Length == 0)
            Notice("No trial of the sweep finished in its time, so the settings are as given. Give --sweep more seconds.");
        Recipe recipe = trials.FirstOrDefault()?.Recipe ?? learner.Recipe;

        learner = learner with { Recipe = recipe };
        var experiment = new Experiment(problem, learner);
        Measurement measured = experiment.Measure(plan.Measured, WithStock);
        bool reportsInner = plan.Inner.Length > 0 && Folds is not null && SweepTime is null;
        Measurement? inner = reportsInner || (plan.Inner.Length > 0 && Aim is not null)
            ? experiment.Measure(plan.Inner, WithStock && reportsInner)
            : null;
        Decision? decision = Aim is null ? null : Decision.Make(Aim, measured.Parts, inner?.Parts ?? [], problem.GivenSplit is null);
        TrainedModel model = problem.GivenSplit is null ? experiment.Train(problem.Rows, "Training on all rows") : measured.First;
        Interval? interval = IntervalLevel is double level
            ? Interval.Make(problem, learner, level, (plan.Measured, correcting), measured, model)
            : null;
        Problem solved = problem with
        {
            Rules = problem.Rules with { Threshold = decision?.Threshold, LogOddsPerScore = -model.Fitted.Calibrator?.Slope },
        };
        Save(folder, solved, model, recipe, decision, interval);

        foreach (string warning in model.Fitted.Report.Warnings.Where(text => !text.Contains(UselessWarning, StringComparison.Ordinal)))
        {
            if (TrainerMessages.Reword(warning, problem, model.Encoded) is { Length: > 0 } reworded)
                Notice($"Warning from the trainer: {reworded}");
        }

        Comparison? network = WithStock && choice is null ? ModelChoice.QuickLook(problem, learner, plan.Measured[0], measured) : null;
        string verdict = Verdict.Of(problem, recipe, measured, decision, network, triedNetwork: choice is not null);
        string saved = $"{Summary.Model(problem, recipe, model, decision)} {choice}".TrimEnd();
        string title = plan.Measured.Length > 1 ? "Results by cross-validation" : "Results on the held-out rows";
        Section[] metrics = Present(
            MetricSections.Metrics(title, Task, measured, decision),
            reportsInner ? MetricSections.Metrics("Results by cross-validation of the training rows", Task, inner!, decision: null) : null,
            interval is null ? null : IntervalSection.Of([("SNVRG", interval.Rule.Level, interval.Judged)]));
        var suspects = new SuspectLabels(problem, model);
        Section[] details = Present(
            Task == TaskKind.Regression ? null : MetricSections.Confusion(decision?.Judged ?? measured.Ours, problem.Target.Classes),
            Task == TaskKind.Binary
                ? ThresholdSections.Table(decision?.LeftOut ?? measured.Ours, decision, problem.Target.Classes[1])
                : null,
            Features(model, measured.First, plan.Measured[0]),
            MetricSections.Leaderboard(trials, measured.Ours.LossTitle, plan.Inner.Length));

        Tool.Say(verdict);
        Console.WriteLine();
        Array.ForEach(Present([.. metrics, .. details, suspects.Mistakes(), suspects.ForConsole()]), section => section.Print());
        Tool.Say(saved);
        Tool.Say($"Model: {folder.PathOf(SavedModel.FileName)}");
        Tool.Say($"  It reads {Summary.Inputs(problem)}.");
        Tool.Say($"  It writes {Summary.Outputs(problem, interval?.Rule)}.");
        Tool.Say($"C# to call it: {folder.PathOf(CodeFile)}");

        var report = new HtmlReport(name, verdict);
        report.Add(goal);
        report.Add(saved);
        Array.ForEach(metrics, report.Add);
        report.Add("Notices", notices);
        report.Add(Charts.For(measured, Task, decision));
        Array.ForEach(Present([.. details, suspects.Mistakes(), suspects.ForReport()]), report.Add);
        (Chart[] effects, Section[] tables) = new ColumnEffects(solved, model, given.Seed).Describe();
        report.Add(effects);
        Array.ForEach(tables, report.Add);
        Chart curve = Charts.Curve(model.Fitted.Report);
        report.Add(curve);
        folder.Write(
            given.Cancellation,
            (ReportFile, stream => stream.Write(Encoding.UTF8.GetBytes(report.ToString()))),
            (CurveFile, stream => stream.Write(curve.Png)),
            (SuspectLabels.FileName, stream => CsvWriter.Write(stream, suspects.Header, suspects.Rows)));
        if (model.Fitted.Report.SuspectRows.Count > 0)
            Tool.Say($"Labels to check: {folder.PathOf(SuspectLabels.FileName)}. Edit a copy, and train with it as --corrections.");
        Tool.Say($"Report: {folder.PathOf(ReportFile)}");
    }

    private static Section[] Present(params Section?[] sections) =>
        [.. sections.OfType<Section>().Where(section => section.Rows.Length > 0)];

    private (Learner Learner, string Reason) Choose(int[] rows)
    {
        Comparison? network = ModelChoice.Compare(problem, given, rows);
        ModelKind kind = network?.IsLikelyBetter == true ? ModelKind.Table : ModelKind.Linear;
        return (given with { Recipe = given.Recipe with { Model = kind } }, Verdict.OfChoice(network));
    }

    /// <summary>Before anything is drawn, so that no failure there costs the model. An older model's report goes with that model.</summary>
    private void Save(OutputFolder folder, Problem saved, TrainedModel model, Recipe recipe, Decision? decision, Interval? interval)
    {
        ITransformer predictor = decision?.Apply(model.Fitted.Predictor) ?? model.Fitted.Predictor;
        predictor = interval?.Quantiles?.Append(predictor) ?? predictor;
        saved = saved with { Rules = saved.Rules with { Interval = interval?.Rule } };
        folder.Write(
            given.Cancellation,
            (SavedModel.FileName, stream => SavedModel.Save(stream, saved, model.Encoded.Transformer, predictor)),
            (CodeFile, stream => stream.Write(Encoding.UTF8.GetBytes(SourceFile.Write(saved, recipe.IsNetwork)))));
        Array.ForEach(ReportFiles, file => File.Delete(OutputFile.Resolve(folder.PathOf(file))));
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
