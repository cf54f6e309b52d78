using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Takes back an edited list of suspect labels, and changes those labels in memory.</summary>
internal static class Corrections
{
    public const string LabelColumn = "Label";
    public const string ProposedColumn = "Proposed";

    /// <summary>The place, the label and the proposal. The row's captions follow them.</summary>
    public const int OwnColumns = 3;

    // A spreadsheet may save an amount with fewer digits than it read. Chosen by hand.
    private const double Rounding = 1e-4;

    private const string Stale = "The data has changed since the list was made, so train without --corrections for a new list.";

    public static string PlaceColumn(Problem problem) => problem.Rules.Source == SourceKind.Pictures ? "Picture" : "Line";

    public static Problem Apply(Problem problem, string path, ReadOptions given)
    {
        // The flags that describe the data's format say nothing of this file's.
        var options = new ReadOptions { Notice = text => given.Notice($"In the corrections: {text}"), Cancellation = given.Cancellation };
        return InputFile.Read(path, options, file =>
        {
            float[] labels = Read(problem, file.Rows(), options);
            int[] changed = [.. Enumerable.Range(0, labels.Length).Where(row => !labels[row].Equals(problem.Target.Values[row]))];
            int dropped = changed.Count(row => float.IsNaN(labels[row]));
            given.Notice($"The corrections changed {Wording.Count(changed.Length - dropped, "label")}" +
                (dropped > 0 ? $" and left out {Wording.Count(dropped, "row")}." : ".") +
                (given.HasTestFile || changed.Length == 0
                    ? ""
                    : " Held-out rows are corrected too, so proposals that nobody checked make the results too good."));

            Problem.RequireRows(labels.Count(label => !float.IsNaN(label)));
            Target target = WithLabels(problem.Target, labels, options);
            int[] Labelled(int[] rows) => Array.FindAll(rows, row => !float.IsNaN(labels[row])) is [_, ..] left
                ? left
                : throw new InvalidDataException("it leaves no picture to train on, or none to test on.");
            return problem with
            {
                Target = target,
                Rules = problem.Rules with { Classes = target.Classes },
                GivenSplit = problem.GivenSplit is Split split ? new Split(Labelled(split.Train), Labelled(split.Test)) : null,
            };
        });
    }

    private static float[] Read(Problem problem, RowSource source, ReadOptions options)
    {
        string[] names = source.Names ?? source.Rows.FirstOrDefault()?.Cells ?? [];
        Row[] rows = [.. source.Rows.Skip(source.Names is null ? 1 : 0)];
        if (Array.Find(rows, row => row.Cells.Length < names.Length) is Row cut)
            throw new InvalidDataException($"line {cut.Line} has {cut.Cells.Length} cells, and the header has {names.Length}.");

        Column? Find(string name) =>
            Array.FindIndex(names, other => Cells.SameName(other, name)) is >= 0 and int index ? Column.Of(name, rows, index) : null;
        Column Need(string name) => Find(name) ?? throw new InvalidDataException(
            $"it has no column '{name}' in its first row. Give --corrections an edited copy of the suspect-labels.csv that train wrote.");
        Column places = Need(PlaceColumn(problem)), proposals = Need(ProposedColumn);
        Column? earlier = Find(LabelColumn);
        var numbers = new NumberReader(earlier is null ? [proposals] : [proposals, earlier], source.Separator, options);
        float[] proposed = Labels(problem.Target, proposals, numbers);
        RowSizes.RequireLabels(problem.Rules, proposed, i => $"{rows[i].Line}");
        float[]? expected = earlier is null ? null : Labels(problem.Target, earlier, numbers);

        // Many rows share a label, so an identifier shows better that the lines have moved.
        Column? own = problem.Identifier;
        Column? identifiers = own is null || names.Take(OwnColumns).Any(name => Cells.SameName(name, own.Name)) ? null : Find(own.Name);

        float[] labels = [.. problem.Target.Values];
        var rowAt = Enumerable.Range(0, labels.Length).ToLookup(row => CellCleaner.Tidy(problem.Place(row)).Replace('\\', '/'));
        Dictionary<int, int> seen = [];
        for (int i = 0; i < rows.Length; i++)
        {
            string place = places[i].Replace('\\', '/');
            string where = $"line {rows[i].Line} names {places.Name.ToLowerInvariant()} {Wording.Quote(place)}";
            if (rowAt[place].Concat(rowAt[Unguarded(place)]).Distinct().ToArray() is not [int row])
                throw new InvalidDataException($"{where}, which is not one row of the data. Correct or delete that line.");
            if (!seen.TryAdd(row, i) && !proposed[seen[row]].Equals(proposed[i]))
                throw new InvalidDataException($"{where}, to which line {rows[seen[row]].Line} gives another label. Delete one.");
            if (identifiers is not null && identifiers[i].Length > 0 && !AreSame(identifiers[i], own![row]))
            {
                throw new InvalidDataException($"{where}, whose {Wording.Quote(own.Name)} is not {Wording.Quote(identifiers[i])}. " +
                    $"{Stale} If a spreadsheet only rounded that column, delete it.");
            }

            // A label that has been mended in the data since is no sign of other data.
            bool Has(float label) => problem.Target.Task == TaskKind.Regression
                ? Math.Abs(label - problem.Target.Values[row]) <= Rounding * Math.Abs(label)
                : label == problem.Target.Values[row];
            if (expected is not null && !float.IsNaN(expected[i]) && !Has(expected[i]) && !Has(proposed[i]))
                throw new InvalidDataException($"{where}, whose label is not {Wording.Quote(earlier![i])}. {Stale}");
            if (!float.IsNaN(proposed[i]) && !((problem.Exposures?[row] ?? 1) > 0 && (problem.Weights?[row] ?? 1) > 0))
                throw new InvalidDataException($"{where}, which has no exposure or weight above 0. Delete that line.");
            labels[row] = proposed[i];
        }

        return labels;
    }

    /// <summary>NaN for an empty cell.</summary>
    private static float[] Labels(Target target, Column cells, NumberReader numbers)
    {
        if (target.Task == TaskKind.Regression)
        {
            var rule = new ColumnRule(cells.Name, cells.Name, ColumnKind.Number, numbers.MarkOf(cells, DecimalMark.Point));
            return cells.Map(new CellCleaner(rule).Number);
        }

        return cells.Map(cell => cell.Length == 0 ? float.NaN
            : Array.IndexOf(target.Classes, cell) is >= 0 and int exact ? exact
            : Array.FindIndex(target.Classes, name => AreSame(cell, name)) is >= 0 and int index ? index
            : throw new FormatException(
                $"{Wording.Quote(cell)} in column '{cells.Name}' is none of {Wording.List(target.Classes.Select(Wording.Quote))}"));
    }

    private static bool AreSame(string listed, string own) => Target.ClassKey(Unguarded(listed)) == Target.ClassKey(Unguarded(own));

    // The list has an apostrophe wherever a spreadsheet would start a formula.
    private static string Unguarded(string cell) => cell.TrimStart('\'').Replace(";'", ";").Replace("\t'", "\t");

    /// <summary>A class whose rows are all corrected, as a typing mistake's are, is no longer one.</summary>
    private static Target WithLabels(Target target, float[] labels, ReadOptions options)
    {
        if (target.Task == TaskKind.Regression)
            return target with { Values = labels };

        float[] left = [.. labels.Where(label => !float.IsNaN(label)).Distinct().Order()];
        return Target.FromClasses(
            target.Name,
            Array.ConvertAll(left, index => target.Classes[(int)index]),
            Array.ConvertAll(labels, label => float.IsNaN(label) ? label : Array.BinarySearch(left, label)),
            options with { Task = target.Task });
    }
}
