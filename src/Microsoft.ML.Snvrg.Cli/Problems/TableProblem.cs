using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Reads a whole table, and sorts its columns into the label, the inputs and those left out.</summary>
internal static class TableProblem
{
    // A column looks like classes if it has this many rows for each of its values. Chosen by hand.
    private const int RowsPerClass = 4;

    private static readonly string[] LabelNames = ["label", "target", "class"];

    public static Problem From(Table table, ReadOptions options)
    {
        if (table.Source.MaxRows > Limits.MaxTrainingCells / table.Names.Length)
        {
            throw new InvalidDataException(
                $"it has {table.Source.MaxRows:N0} lines of {table.Names.Length:N0} cells, and the limit for training is {Limits.MaxTrainingCells:N0} cells. Train on a sample, or through the library.");
        }

        int? named = options.Label is string name ? table.Find(name) : null;
        int[] kept = [.. Enumerable.Range(0, table.Names.Length).Except(options.Ignore.Select(table.Find).Where(index => index != named))];
        if (kept.Length == 0)
            throw new InvalidDataException("--ignore names every column.");

        List<int> lines = [];
        Column[] columns = Array.ConvertAll(kept, index => new Column(table.Names[index], lines));
        foreach (Row row in table.Rows())
        {
            lines.Add(row.Line);
            for (int i = 0; i < kept.Length; i++)
                columns[i].Add(row.Cells[kept[i]]);
        }

        Problem.RequireRows(lines.Count);
        Column label = named is int position ? columns[Array.IndexOf(kept, position)] : GuessLabel(columns, options.Notice);
        var numbers = new NumberReader(columns, table.Source.Separator, options);
        var target = Target.From(label, numbers, options);

        var chooser = new ColumnRules(numbers, options);
        HashSet<string> taken = [.. table.Names];
        List<ColumnRule> rules = [];
        List<ArrayColumn> inputs = [];
        foreach ((int index, Column column) in kept.Zip(columns).Where(pair => pair.Second != label))
        {
            options.Cancellation.ThrowIfCancellationRequested();
            if (chooser.For(column, column.Name, leading: index == 0 && columns.Length > 2, table.IsUnnamed(index)) is not ColumnRule chosen)
                continue;

            ColumnRule rule = WithFreeNames(chosen, taken);
            var cleaner = new CellCleaner(rule);
            rules.Add(rule);
            inputs.AddRange(ModelColumn.Of(rule).Select(input => input.Clean(column, cleaner)));
        }

        if (rules.Count == 0)
            throw new InvalidDataException($"no column is left to predict {Wording.Quote(label.Name)} from.");
        var all = new CleaningRules(CleaningRules.CurrentVersion, SourceKind.Table, target.Task, target.Classes, [.. rules], label.Name)
        {
            HeaderlessWidth = table.HasHeader ? null : table.Names.Length,
        };
        return new Problem(all, [.. inputs], target, row => $"{lines[row]}");
    }

    // The pipeline uses two names itself, and the name of a date's part may be another column's.
    private static ColumnRule WithFreeNames(ColumnRule rule, HashSet<string> taken)
    {
        bool IsTaken(ModelColumn input) => input.Name is Problem.Features or Target.ColumnName || (input.Name != rule.Name && taken.Contains(input.Name));
        while (ModelColumn.Of(rule).Any(IsTaken))
            rule = rule with { Input = rule.Input + "Column" };
        taken.UnionWith(ModelColumn.Of(rule).Select(input => input.Name));
        return rule;
    }

    // A label is usually the last column that varies, unless the first looks more like classes: few values, each of them common.
    private static Column GuessLabel(Column[] columns, Action<string> notice)
    {
        Column? named = Array.Find(columns, column => LabelNames.Contains(column.Name, StringComparer.OrdinalIgnoreCase));
        columns = [.. columns.Where(column => column.Distinct.Count(value => !CellCleaner.IsMissing(value)) > 1).DefaultIfEmpty(columns[^1])];
        Column label = named
            ?? (Cells.SameName(columns[^1].Name, "y") ? columns[^1] : null)
            ?? new[] { columns[^1], columns[0] }
                .Where(column => column.Distinct.Count <= Math.Min(Target.MaxNumberedClasses, column.Length / RowsPerClass))
                .MinBy(column => (column.Distinct.Count, column.Distinct.Max(column.Count)))
            ?? columns[^1];
        notice($"Took {Wording.Quote(label.Name)} for the label. To predict another column, pass its name or position as --label.");
        return label;
    }
}
