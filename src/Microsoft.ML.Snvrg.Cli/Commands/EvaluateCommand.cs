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
        var paths = new Argument<string[]>("model and file")
        {
            Description = "The model.zip that train wrote, or its folder, or several to compare. " +
                "Last, a file with their columns and the label, or a folder of pictures laid out as for training.",
            Arity = new ArgumentArity(2, ArgumentArity.OneOrMore.MaximumNumberOfValues),
        };

        // A list of paths would otherwise take in a mistyped option.
        paths.Validators.Add(result =>
        {
            if (result.Tokens.FirstOrDefault(token => token.Value.StartsWith("--", StringComparison.Ordinal)) is { Value: string unknown })
                result.AddError($"Unrecognized command or argument '{unknown}'");
        });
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
        var command = new CliCommand("evaluate", "Prints how well one model or several predict a file's labels.")
        {
            paths,
            label,
            positive,
        };
        format.AddTo(command);

        return command.Does((parsed, cancellation) =>
        {
            List<string> notices = [];
            ReadOptions options = format.Read(parsed, notices, cancellation) with
            {
                Label = parsed.GetValue(label),
                Positive = parsed.GetValue(positive),
            };
            string[] all = parsed.GetRequiredValue(paths);
            Evaluate(all[..^1], all[^1], options, notices);
        });
    }

    private static void Evaluate(string[] names, string file, ReadOptions options, List<string> notices)
    {
        SavedModel[] models = Array.ConvertAll(names, SavedModel.Load);
        TaskKind task = models[0].Rules.Task;
        if (options.Positive is not null && (task != TaskKind.Binary || models.All(model => model.Inputs.HasRules)))
            throw new ArgumentException("--positive is for a binary model that does not record its classes, so leave it out.");
        RequireOneLabel(names, models, options);

        Scored[] scored = [.. names.Zip(models, (name, model) =>
            Score(model, file, models.Length == 1 ? options : options with { Notice = text => options.Notice($"{name}: {text}") }))];
        int[] lines = [.. scored[0].Rows.Keys.Where(line => scored.All(model => model.Rows.ContainsKey(line)))];
        if (lines.Length == 0)
            throw new InvalidDataException($"No row of '{file}' has a label that all the models know, so evaluate them one by one.");
        if (scored.Any(model => model.Rows.Count > lines.Length))
            options.Notice($"Compared the models on the {Wording.Count(lines.Length, "row")} whose labels they all know.");
        notices.ForEach(Tool.Notice);

        // All are judged as the first is: by its loss, its weights and its exposures.
        var yardstick = Yardstick.Of(models[0].Rules);
        float[]? weights = scored[0].HasWeights ? Array.ConvertAll(lines, line => scored[0].Rows[line].Weight) : null;
        Prediction Judged(Scored model, int line) =>
            model.Rows[line].Prediction with { Exposure = scored[0].Rows[line].Prediction.Exposure };
        Outcomes[] outcomes = Array.ConvertAll(scored, model =>
            new Outcomes([.. lines.Select(line => model.Rows[line].Label)], [.. lines.Select(line => Judged(model, line))])
            {
                Weights = weights,
                Yardstick = yardstick,
            });
        Outcomes baseline = Peers.Baseline(outcomes[0], outcomes[0], scored[0].Classes.Length);
        (string Name, Outcomes Outcomes)[] named = [.. (models.Length == 1 ? ["SNVRG"] : names).Zip(outcomes)];
        Tool.Say(models is [SavedModel only]
            ? Verdict.Of(task, outcomes[0], baseline, scored[0].Classes, only.Rules.Threshold)
            : Verdict.Of(named));
        Console.WriteLine();
        MetricSections.Metrics($"Results on {Wording.Count(lines.Length, "row")}", task, [.. named], baseline).Print();
        (string, double, Outcomes)[] bounded = [.. named.Zip(models).Where(pair => pair.Second.Rules.Interval is not null)
            .Select(pair => (pair.First.Name, pair.Second.Rules.Interval!.Level, pair.First.Outcomes))];
        if (bounded.Length > 0)
            IntervalSection.Of(bounded).Print();
        foreach (int i in Enumerable.Range(0, task == TaskKind.Regression ? 0 : models.Length))
        {
            Section matrix = MetricSections.Confusion(outcomes[i], scored[i].Classes);
            string threshold = models[i].Rules.Threshold is float saved ? $", at a threshold of {Wording.Chance(saved)}" : "";
            (matrix with { Title = $"{matrix.Title}{(models.Length > 1 ? $" of {names[i]}" : "")}{threshold}" }).Print();
        }
    }

    private static void RequireOneLabel(string[] names, SavedModel[] models, ReadOptions options)
    {
        CleaningRules first = models[0].Rules;
        foreach ((string name, CleaningRules rules) in names.Zip(models.Select(model => model.Rules)))
        {
            string both = $"'{names[0]}' and '{name}'";
            if (rules.Task != first.Task)
                throw new ArgumentException($"{both} are for different tasks, so evaluate them one by one.");
            if (rules.Quantile != first.Quantile)
                throw new ArgumentException($"{both} do not predict the same quantile, so evaluate them one by one.");
            if (rules.Power != first.Power || rules.Weight?.Name != first.Weight?.Name)
                options.Notice($"{both} were trained with different losses or weights, and both are judged by those of the first.");
            if (options.Label is null && rules.Label is string label && first.Label is string other && !Cells.SameName(label, other))
                throw new ArgumentException($"{both} predict '{other}' and '{label}'. If those are the same, name it with --label.");
            if (rules is { Task: TaskKind.Binary, Label: not null } && first.Label is not null
                && Target.ClassKey(rules.Classes[1]) != Target.ClassKey(first.Classes[1]))
            {
                options.Notice($"{both} look for different classes, {Wording.Quote(first.Classes[1])} and " +
                    $"{Wording.Quote(rules.Classes[1])}, so their F1 does not compare.");
            }
        }
    }

    private static Scored Score(SavedModel model, string file, ReadOptions options)
    {
        List<Prediction> predictions = [];
        var labels = FileLabels.Read(model.Inputs, file, options, batch => predictions.AddRange(model.Predict(batch)));
        return new Scored(
            Enumerable.Range(0, predictions.Count).Where(row => !float.IsNaN(labels.Values[row]))
                .ToDictionary(row => labels.Lines[row], row => (labels.Values[row], predictions[row], labels.Weights?[row] ?? 1)),
            labels.Classes,
            HasWeights: labels.Weights is not null);
    }

    /// <summary>The rows whose label a model knows, by their lines.</summary>
    private sealed record Scored(
        Dictionary<int, (float Label, Prediction Prediction, float Weight)> Rows, string[] Classes, bool HasWeights);
}
