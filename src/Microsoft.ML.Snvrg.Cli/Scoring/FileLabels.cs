using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>The labels of a file that a model is judged on.</summary>
/// <param name="Lines">Each row's line.</param>
/// <param name="Values">Each row's amount or the index of its class, and NaN if it has none that the model knows.</param>
/// <param name="Classes">The model's classes.</param>
internal sealed record FileLabels(IReadOnlyList<int> Lines, float[] Values, string[] Classes)
{
    /// <summary>How much each row counts, if the model was trained with weights and the file has them.</summary>
    public float[]? Weights { get; private init; }

    /// <summary>Reads the whole file, and hands each batch to <paramref name="use"/> on the way.</summary>
    public static FileLabels Read(ModelInputs model, string path, ReadOptions options, Action<Batch> use) =>
        CleanFile.Read(model, path, labelled: true, options, file =>
        {
            List<int> lines = [];
            var cells = new Column(options.Label ?? model.Rules.Label ?? "label", lines) { Storage = file.LabelStorage };
            var weights = new Column(model.Rules.Weight?.Name ?? "", lines);
            List<float> exposures = [];
            foreach (Batch batch in file.Batches)
            {
                exposures.AddRange(batch.Inputs.Where(input => input.Name == model.Rules.Exposure).SelectMany(input => input.Numbers));
                if (file.WeightPosition >= 0)
                    Array.ForEach(batch.Rows, row => weights.Add(CellCleaner.Tidy(row.Cells.ElementAt(file.WeightPosition))));
                lines.AddRange(batch.Rows.Select(row => row.Line));
                Array.ForEach(batch.Rows, row => cells.Add(row.Label));
                use(batch);
            }

            (float[] labels, string[] classes) = ReadLabels(model, cells, new NumberReader([cells], file.Separator, options), options);
            string among = classes.Length > 0 ? $" among the model's classes, {Wording.List(classes.Select(Wording.Quote))}" : "";
            if (labels.All(float.IsNaN))
                throw new InvalidDataException($"no row has a label{among}.");
            if (cells.Count(cell => IsUnlabelled(cell, classes)) is > 0 and int unlabelled)
                options.Notice($"Left out the rows that have no label: {unlabelled:N0} of {labels.Length:N0}.");
            return new FileLabels(lines, labels, classes).Sized(model.Rules, [.. exposures], weights, file.Separator, options);
        });

    /// <summary>Checks the rows as training does, and leaves out those whose exposure or weight is 0.</summary>
    private FileLabels Sized(CleaningRules rules, float[] exposures, Column cells, char? separator, ReadOptions options)
    {
        float[] labels = Values;
        float[]? weights = null;
        string Line(int row) => $"{Lines[row]}";
        if (RowSizes.ExposureRule(rules) is ColumnRule exposure)
            labels = RowSizes.WithoutZeros(labels, RowSizes.Exposure, exposure.Name, exposures, options.Notice);
        if (rules.Weight is ColumnRule rule && cells.Length > 0)
        {
            DecimalMark? mark = new NumberReader([cells], separator, options).MarkOf(cells, rule.Mark);
            weights = cells.Map(new CellCleaner(rule with { Mark = mark }).Number);
            RowSizes.Require(RowSizes.Weight, rule.Name, weights, Line, labels);
            labels = RowSizes.WithoutZeros(labels, RowSizes.Weight, rule.Name, weights, options.Notice);
        }
        else if (rules.Weight is not null)
            options.Notice($"There is no column {Wording.Quote(rules.Weight.Name)} of weights, so every row counts alike in the results.");

        RowSizes.RequireLabels(rules, labels, Line);
        return labels.All(float.IsNaN)
            ? throw new InvalidDataException("every row with a label has an exposure or a weight of 0.")
            : this with { Values = labels, Weights = weights };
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

    private static (float[] Labels, string[] Classes) ReadLabels(ModelInputs model, Column cells, NumberReader numbers, ReadOptions options)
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
