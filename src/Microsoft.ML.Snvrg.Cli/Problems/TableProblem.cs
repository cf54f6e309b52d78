using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Reads a whole table, and sorts its columns into the label, the inputs and those left out.</summary>
internal static class TableProblem
{
    // A column looks like classes if it has this many rows for each of its values. Chosen by hand.
    private const int RowsPerClass = 4;
    private const int ReasonsShown = 10;

    // So many values are enough for their median size. Chosen by hand.
    private const int SampledSizes = 10_000;

    private static readonly string[] LabelNames = ["label", "target", "class"];

    public static Problem From(Table table, ReadOptions options)
    {
        if (table.Source.MaxRows > Limits.MaxTrainingCells / table.Names.Length)
        {
            throw new InvalidDataException(
                $"it has {table.Source.MaxRows:N0} lines of {table.Names.Length:N0} cells, " +
                $"and the limit for training is {Limits.MaxTrainingCells:N0} cells. Train on a sample, or through the library.");
        }

        int? named = options.Label is string name ? table.Find(name) : null;
        int Find(string? column) => column is null ? -1 : table.Find(column);
        int group = Find(options.Group), time = Find(options.Time), exposure = Find(options.Exposure), weight = Find(options.Weight);
        (string Flag, int Index)[] roles = [("--group", group), ("--time", time), ("--exposure", exposure), ("--weight", weight)];
        if (Array.Find(roles, role => role.Index == named).Flag is string clash)
            throw new InvalidDataException($"--label and {clash} name the same column. Change one.");
        if (exposure >= 0 && exposure == weight)
            throw new InvalidDataException(
                "--exposure and --weight name the same column. An exposure weighs its row, so leave out --weight.");

        int[] all = [.. Enumerable.Range(0, table.Names.Length)];
        int[] used = [.. all.Except(options.Ignore.Select(table.Find).Where(index => index != named))];
        Dictionary<int, ColumnKind> kinds = GivenKinds(table, used, options);

        // What the model learns of the groups in training is of no use for new ones.
        used = [.. used.Where(index => index != group || index == time || kinds.ContainsKey(index))];

        // A weight is an input only if it is given a kind, and an exposure never.
        if (kinds.TryGetValue(exposure, out ColumnKind twice))
            throw new InvalidDataException(
                $"--exposure and {Flag(twice)} both name {Wording.Quote(table.Names[exposure])}. Leave one out.");
        used = [.. used.Where(index => index != exposure && (index != weight || kinds.ContainsKey(index)))];
        if (used.All(index => index == group || index == time))
            throw new InvalidDataException("--ignore names every column.");

        // An identifier that is ignored is still read, to show with a suspect label.
        int[] ignoredNames = [.. all.Except(used).Except(roles.Select(role => role.Index))
            .Where(index => ColumnRules.IsIdentifierName(table.Names[index]))];
        int[] kept = [.. roles.Select(role => role.Index).Where(index => index >= 0).Union(ignoredNames).Union(used).Order()];
        List<int> lines = [];
        Column[] columns = Array.ConvertAll(kept, index => new Column(table.Names[index], lines) { Storage = table.StorageOf(index) });
        foreach (Row row in table.Rows())
        {
            lines.Add(row.Line);
            for (int i = 0; i < kept.Length; i++)
                columns[i].Add(row.Cells[kept[i]]);
        }

        Problem.RequireRows(lines.Count);
        Column At(int index) => columns[Array.IndexOf(kept, index)];
        int[] free = [.. used.Except([group, time])];
        Column label = named is int position
            ? At(position)
            : GuessLabel([.. free.Except(kinds.Keys).DefaultIfEmpty(free[^1]).Select(At)], options.Notice);
        if (kinds.TryGetValue(kept[Array.IndexOf(columns, label)], out ColumnKind kind))
        {
            throw new InvalidDataException(
                $"{Flag(kind)} names the label, {Wording.Quote(label.Name)}. Give its kind with --task, or pass another --label.");
        }

        var numbers = new NumberReader(kept.Except(ignoredNames).Select(At), table.Source.Separator, options);
        var target = Target.From(label, numbers, options);

        var chooser = new ColumnRules(numbers, options);
        int width = used.Union([group, time]).Count(index => index >= 0);
        HashSet<string> taken = [.. table.Names];
        List<ColumnRule> rules = [];
        List<ArrayColumn> inputs = [];
        foreach ((int index, Column column) in used.Select(index => (Index: index, Column: At(index))).Where(pair => pair.Column != label))
        {
            options.Cancellation.ThrowIfCancellationRequested();
            ColumnKind? given = kinds.TryGetValue(index, out kind) ? kind : null;
            if (chooser.For(column, given, leading: index == 0 && width > 2, table.IsUnnamed(index)) is not ColumnRule chosen)
                continue;

            ColumnRule rule = WithFreeNames(chosen, taken);
            var cleaner = new CellCleaner(rule);
            ArrayColumn[] cleaned = [.. ModelColumn.Of(rule).Select(input => input.Clean(column, cleaner))];
            rules.Add(rule with
            {
                HasGaps = cleaned[0].Gaps.Contains(true),
                Range = RangeOf(cleaned[0]),
                TypicalCell = TypicalCell.Of(column, rule, cleaned[0]),
            });
            inputs.AddRange(cleaned);
            if (given is null && rule.Kind == ColumnKind.Number)
                CodeHints.Report(target, rule.Name, ((ArrayColumn<float>)cleaned[0]).Values, options.Notice);
            if (group < 0 && !options.HasTestFile)
                SplitHints.ReportGroup(column, rule, options.Notice);
            if (time < 0 && !options.HasTestFile)
                SplitHints.ReportTime(rules[^1], options.Notice);
        }

        if (rules.Count == 0)
        {
            throw new InvalidDataException(
                string.Join(
                    ' ', chooser.LeftOut.Take(ReasonsShown).Prepend($"no column is left to predict {Wording.Quote(label.Name)} from.")));
        }

        if (exposure >= 0)
        {
            // Its input has a name of its own, so that no column which the model writes can hide it.
            (ColumnRule rule, ArrayColumn values) = Sizes(At(exposure), $"{At(exposure).Name} (exposure)", numbers, taken);
            rules.Add(rule with { Range = RangeOf(values), TypicalCell = TypicalCell.Of(At(exposure), rule, values) });
            inputs.Add(values);
        }

        (ColumnRule Rule, ArrayColumn Values)? weights = weight < 0 ? null : Sizes(At(weight), At(weight).Name, numbers, taken);
        var saved = new CleaningRules(CleaningRules.CurrentVersion, SourceKind.Table, target.Task, target.Classes, [.. rules], label.Name)
        {
            LabelRule = target.Rule,
            Exposure = exposure < 0 ? null : rules[^1].Input,
            Weight = weights?.Rule,
            Subheader = table.SubheaderWords() is [_, ..] words ? words : null,
            HeaderlessWidth = table.HasHeader ? null : table.Names.Length,
        };
        Column? identifier = ignoredNames.Select(At).FirstOrDefault(column => column.NamesItsRows) ?? chooser.Identifier;
        IEnumerable<Column> texts = columns.Where(column => rules.Exists(rule => rule.Kind == ColumnKind.Text && rule.Name == column.Name));
        return new Problem(saved, [.. inputs], target, row => $"{lines[row]}")
        {
            Weights = weights?.Values.Numbers.ToArray(),
            Identifier = identifier,
            Captions = [.. new[] { identifier, group < 0 ? null : At(group) }.OfType<Column>().Union(texts)],
            GroupColumn = group < 0 ? null : At(group).Name,
            Units = group < 0 ? [] : GroupsOf(At(group), options.Notice),
            Times = time < 0 ? null : RowTimes.Read(At(time), target, numbers, options),
        };
    }

    private static (ColumnRule, ArrayColumn) Sizes(Column column, string input, NumberReader numbers, HashSet<string> taken)
    {
        ColumnRule rule = WithFreeNames(numbers.RuleFor(column, input), taken);
        return (rule, ModelColumn.Of(rule).Single().Clean(column, new CellCleaner(rule)));
    }

    private static int[] GroupsOf(Column column, Action<string> notice)
    {
        HashSet<string> names = [.. column.Names(_ => { })];
        if (column.Count(cell => !names.Contains(cell)) is > 0 and int missing)
            notice($"{Wording.Quote(column.Name)} is missing in {Wording.Count(missing, "row")}, and each is a group of its own.");

        Dictionary<string, int> codes = [];
        int CodeOf(string key) => codes.TryAdd(key, codes.Count) ? codes.Count - 1 : codes[key];
        return [.. column.Map(cell => names.Contains(cell) ? CodeOf(CellCleaner.Key(cell)) : -1)
            .Select((code, row) => code < 0 ? codes.Count + row : code)];
    }

    private static Dictionary<int, ColumnKind> GivenKinds(Table table, int[] kept, ReadOptions options)
    {
        Dictionary<int, ColumnKind> kinds = [];
        foreach ((string name, ColumnKind kind) in options.Kinds)
        {
            int index = table.Find(name);
            string? other = !kept.Contains(index)
                ? "--ignore"
                : kinds.TryAdd(index, kind) || kinds[index] == kind ? null : Flag(kinds[index]);
            if (other is not null)
                throw new InvalidDataException($"{other} and {Flag(kind)} both name {Wording.Quote(table.Names[index])}. Leave one out.");
        }

        return kinds;
    }

    private static string Flag(ColumnKind kind) => $"--{kind.ToString().ToLowerInvariant()}";

    private static ValueRange? RangeOf(ArrayColumn column)
    {
        float[] values = [.. column.Numbers.Where(float.IsFinite)];
        if (values.Length == 0)
            return null;
        int stride = 1 + (values.Count(value => value != 0) / SampledSizes);
        float[] sizes = [.. values.Where(value => value != 0).Where((_, i) => i % stride == 0).Select(Math.Abs).Order().DefaultIfEmpty()];
        return new ValueRange(values.Min(), values.Max(), sizes[sizes.Length / 2]);
    }

    // The pipeline uses two names itself, and the name of a date's part or of a gap may be another column's.
    private static ColumnRule WithFreeNames(ColumnRule rule, HashSet<string> taken)
    {
        IEnumerable<string> Names() => ModelColumn.Of(rule).Select(input => input.Name).Append(ModelColumn.GapName(rule));
        while (Names().Any(name => name is Problem.Features or Target.ColumnName || (name != rule.Name && taken.Contains(name))))
            rule = rule with { Input = rule.Input + "Column" };
        taken.UnionWith(Names());
        return rule;
    }

    // A label is usually the last column that varies, unless the first looks more like classes: few values, each of them common.
    private static Column GuessLabel(Column[] columns, Action<string> notice)
    {
        Column? named = Array.Find(columns, column => LabelNames.Contains(column.Name, StringComparer.OrdinalIgnoreCase));
        columns =
            [.. columns.Where(column => column.Distinct.Count(value => !CellCleaner.IsMissing(value)) > 1).DefaultIfEmpty(columns[^1])];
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
