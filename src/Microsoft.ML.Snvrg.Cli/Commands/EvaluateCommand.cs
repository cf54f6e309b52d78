using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary><c>snvrg evaluate</c>.</summary>
internal static class EvaluateCommand
{
    public static CliCommand Create()
    {
        var modelPath = new Argument<string>("model") { Description = "The model.zip that train wrote, or its folder." };
        var file = new Argument<string>("file")
        {
            Description = "A file with the model's columns and the label, or a folder of pictures laid out as for training.",
        };
        var label = new Option<string>("--label")
        {
            Description = "The label's column, if it has another name than in training.",
            HelpName = "column",
        };
        var positive = new Option<string>("--positive")
        {
            Description = "The class that a model with unnamed classes calls true.",
            HelpName = "class",
        };
        var format = new FormatOptions();
        var command = new CliCommand("evaluate", "Prints how well a model predicts a file's labels.") { modelPath, file, label, positive };
        format.AddTo(command);

        return command.Does((parsed, cancellation) =>
        {
            List<string> notices = [];
            ReadOptions options = format.Read(parsed, notices, cancellation) with
            {
                Label = parsed.GetValue(label),
                Positive = parsed.GetValue(positive),
            };
            var model = SavedModel.Load(parsed.GetRequiredValue(modelPath));
            if (options.Positive is not null && (model.HasRules || model.Rules.Task != TaskKind.Binary))
                throw new ArgumentException("--positive is for a binary model that does not record its classes, so leave it out.");

            (Outcomes outcomes, string[] classes) = ScoredFile.Read(
                model, parsed.GetRequiredValue(file), labelled: true, options, scored => Collect(model, scored, options));
            notices.ForEach(Tool.Notice);

            Prediction constant = Peers.Baseline(outcomes.Labels, classes.Length);
            Outcomes baseline = outcomes with { Predictions = [.. outcomes.Labels.Select(_ => constant)] };
            MetricSections.Metrics(
                $"Results on {Wording.Count(outcomes.Labels.Length, "row")}", model.Rules.Task, [("SNVRG", outcomes)], baseline)
                .Print();
            if (classes.Length > 0)
                MetricSections.Confusion(outcomes, classes).Print();
        });
    }

    private static (Outcomes Outcomes, string[] Classes) Collect(SavedModel model, ScoredFile file, ReadOptions options)
    {
        List<int> lines = [];
        List<Prediction> predictions = [];
        var cells = new Column(options.Label ?? model.Rules.Label ?? "label", lines) { Storage = file.LabelStorage };
        foreach (ScoredRow row in file.Rows)
        {
            lines.Add(row.Line);
            cells.Add(row.Label);
            predictions.Add(row.Prediction);
        }

        (float[] labels, string[] classes) = ReadLabels(model, cells, new NumberReader([cells], file.Separator, options), options);
        int[] known = [.. Enumerable.Range(0, labels.Length).Where(row => !float.IsNaN(labels[row]))];
        string among = classes.Length > 0 ? $" among the model's classes, {Wording.List(classes.Select(Wording.Quote))}" : "";
        if (known.Length == 0)
            throw new InvalidDataException($"no row has a label{among}.");
        if (cells.Count(cell => IsUnlabelled(cell, classes)) is > 0 and int unlabelled)
            options.Notice($"Left out the rows that have no label: {unlabelled:N0} of {labels.Length:N0}.");
        return (new Outcomes([.. known.Select(row => labels[row])], [.. known.Select(row => predictions[row])]), classes);
    }

    private static bool IsUnlabelled(string cell, string[] classes) =>
        classes.Length == 0 ? CellCleaner.IsMissingValue(cell) : CellCleaner.IsMissing(cell) && !classes.Contains(cell);

    private static float[] ReadAmounts(CleaningRules rules, Column cells, NumberReader numbers)
    {
        ColumnRule rule = rules.LabelRule ?? new ColumnRule(cells.Name, cells.Name, ColumnKind.Number);
        rule = rule.Kind == ColumnKind.Time
            ? rule with { Name = cells.Name, ClockStart = rule.ClockStart ?? TimeReader.ShownStart(cells) }
            : rule with { Name = cells.Name, Mark = numbers.MarkOf(cells, rule.Mark) };
        return [.. ModelColumn.Of(rule).Single().Clean(cells, new CellCleaner(rule, rules.Version)).Numbers];
    }

    private static (float[] Labels, string[] Classes) ReadLabels(SavedModel model, Column cells, NumberReader numbers, ReadOptions options)
    {
        if (model.Rules.Task == TaskKind.Regression)
            return (ReadAmounts(model.Rules, cells, numbers), []);
        if (model.Rules.Task == TaskKind.Binary && !model.HasRules)
        {
            var target = Target.From(cells, numbers, options with { Task = TaskKind.Binary });
            options.Notice($"The model does not record its classes, and {Wording.Quote(target.Classes[1])} was taken for true. " +
                "If that is wrong, pass --positive.");
            return (target.Values, target.Classes);
        }

        string[] classes = model.Rules.Classes;
        Dictionary<string, float> indices = classes.Index().DistinctBy(name => Target.ClassKey(name.Item))
            .ToDictionary(name => Target.ClassKey(name.Item), name => (float)name.Index);
        float IndexOf(string cell) =>
            Array.IndexOf(classes, cell) is >= 0 and int exact ? exact : indices.GetValueOrDefault(Target.ClassKey(cell), float.NaN);
        string[] unknown = [.. cells.Distinct.Where(cell => float.IsNaN(IndexOf(cell)) && !IsUnlabelled(cell, classes))];
        if (unknown.Length > 0)
        {
            options.Notice(
                $"Left out {Wording.Count(unknown.Sum(cells.Count), "row")} of classes that the model does " +
                $"not have and so cannot get right: {Wording.List(unknown.Select(Wording.Quote))}.");
        }

        return (cells.Map(IndexOf), classes);
    }
}
