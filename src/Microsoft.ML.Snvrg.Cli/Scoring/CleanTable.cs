using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>Matches a table's columns to a model's, and cleans its rows.</summary>
internal static class CleanTable
{
    // A batch spreads the cost of setting up the model's pipeline, and bounds the memory. Chosen by hand.
    private const int BatchCells = 50_000;
    private const int MinBatchRows = 256;

    public static CleanFile Read(ModelInputs model, RowSource source, bool labelled, ReadOptions options)
    {
        CleaningRules rules = model.Rules;
        var table = new Table(source, options);
        int[] positions = Positions(rules, table);
        int label = !labelled
            ? -1
            : table.Find(options.Label ?? throw new ArgumentException("This model does not record its label, so pass --label."));
        if (labelled && !table.HasHeader && table.Names.Length < rules.HeaderlessWidth)
        {
            throw new InvalidDataException(
                $"it has one column fewer than the {rules.HeaderlessWidth} of training, so it has no label to evaluate by.");
        }

        ColumnRule[] adapted = Adapt(
            rules.Columns,
            [.. positions.Select(position => Column.Of(table.Names[position], table.Sample, position, table.StorageOf(position)))],
            source.Separator,
            options);
        if (model.HasRules && options.UnderFirstRules && source.Separator is null)
        {
            options.Notice("This model is from an earlier snvrg, and reads a typed file's values as they are stored: 84% in a workbook " +
                "as 0.84, and a moment in UTC. If it was trained on CSV, give it CSV or train it again.");
        }

        return new CleanFile(table.Names, Rows(model, table, adapted, positions, label, options))
        {
            Separator = source.Separator,
            LabelStorage = table.StorageOf(label),
            Positions = positions,
            WeightPosition = labelled && rules.Weight is ColumnRule weight ? table.IndexOf(weight.Name) : -1,
        };
    }

    private static int[] Positions(CleaningRules rules, Table table)
    {
        // A name matches in any case and spacing, but never the column that another input names exactly.
        HashSet<string> exact = [.. rules.Columns.Select(rule => rule.Name).Append(rules.Label ?? "")];
        int[] positions = Array.ConvertAll(rules.Columns, rule => table.IndexOf(rule.Name) is >= 0 and int found
            && (table.Names[found] == rule.Name || !exact.Contains(table.Names[found])) ? found : -1);
        if (rules.HeaderlessWidth is int width && (!table.HasHeader || positions.Contains(-1)))
        {
            if (table.Names.Length != width && table.Names.Length != width - 1)
            {
                throw new InvalidDataException($"it has {table.Names.Length} columns. " +
                    $"The model knows its columns by position, and needs the {width} that it was trained on, with or without the label.");
            }

            // Without its label, the columns after it stand one further left.
            string[] names = [.. Header.Names(null, width).Where(name => table.Names.Length == width || name != rules.Label)];
            positions = Array.ConvertAll(rules.Columns, rule => Array.IndexOf(names, rule.Name));
        }

        string[] missing = [.. rules.Columns.Where((_, i) => positions[i] < 0).Select(rule => Wording.Quote(rule.Name))];
        return missing.Length == 0
            ? positions
            : throw new InvalidDataException($"it has no column {Wording.List(missing, 20)}, which the model needs. " +
                (table.HasHeader ? $"Its columns are {Wording.List(table.Names.Select(Wording.Shorten), 20)}." : "No header was found: " +
                    "add one, or pass --header LINE."));
    }

    /// <summary>The rules of training, unless the first rows show that this file writes numbers or dates in the other way.</summary>
    private static ColumnRule[] Adapt(ColumnRule[] rules, Column[] sample, char? separator, ReadOptions options)
    {
        (ColumnRule Rule, Column Column)[] numeric = [.. rules.Zip(sample).Where(pair => pair.First.Kind == ColumnKind.Number)];
        var numbers = new NumberReader(numeric.Select(pair => pair.Column), separator, options);
        DecimalMark? changed = numeric.Select(pair => numbers.ShownMark(pair.Column) is DecimalMark shown
            && pair.Rule.Mark is not null && shown != pair.Rule.Mark ? shown : (DecimalMark?)null)
            .FirstOrDefault(mark => mark is not null);
        if (changed is not null && separator is not null)
        {
            options.Notice($"This file has a decimal {changed.ToString()!.ToLowerInvariant()}, " +
                "unlike the one that the model was trained on, and was read so.");
        }

        DateOrder? OrderOf(ColumnRule rule, Column column) => options.DateOrder ?? DateReader.ShownOrder(column) ?? rule.Order
            ?? (DateReader.Ambiguity(column) is string ambiguity ? throw new InvalidDataException(ambiguity + ".") : null);
        return [.. rules.Zip(sample, (rule, column) => rule.Kind switch
        {
            ColumnKind.Number => rule with { Mark = numbers.MarkOf(column, changed ?? rule.Mark) },
            ColumnKind.Date => rule with { Order = OrderOf(rule, column) },
            ColumnKind.Time => rule with { ClockStart = rule.ClockStart ?? TimeReader.ShownStart(column) },
            _ => rule,
        })];
    }

    private static IEnumerable<Batch> Rows(
        ModelInputs model, Table table, ColumnRule[] rules, int[] positions, int label, ReadOptions options)
    {
        CellCleaner[] cleaners = Array.ConvertAll(rules, rule => new CellCleaner(rule, model.Rules.Version));
        var unseen = new UnseenCategories(model);
        var watch = new InputWatch(model.Rules);
        foreach (Row[] rows in table.Rows().Chunk(Math.Max(MinBatchRows, BatchCells / table.Names.Length)))
        {
            ArrayColumn[] inputs = [.. rules.SelectMany((rule, i) =>
            {
                var column = Column.Of(rule.Name, rows, positions[i]);
                watch.NoteSigns(rule, column);
                return ModelColumn.Of(rule).Select(input => input.Clean(column, cleaners[i]));
            })];
            if (RowSizes.ExposureRule(model.Rules) is ColumnRule exposure)
            {
                float[] sizes = [.. inputs.Last(input => input.Name == exposure.Input).Numbers];
                RowSizes.Require(RowSizes.Exposure, exposure.Name, sizes, row => $"{rows[row].Line}");
            }

            unseen.Count(inputs);
            watch.Count(inputs, rows.Length);
            FileRow Written(Row row) => new(row.Line, row.Written.Take(table.Names.Length), label < 0 ? "" : row.Cells[label]);
            yield return new Batch(Array.ConvertAll(rows, Written), inputs);
        }

        unseen.Report(options.Notice);
        watch.Report(options.Notice);
    }
}
