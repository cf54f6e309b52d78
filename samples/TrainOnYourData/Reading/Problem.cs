using System.Text.RegularExpressions;
using Microsoft.ML;
using Microsoft.ML.Data;
using Samples.Datasets;

namespace Samples.TrainOnYourData.Reading;

/// <summary>A user's file, understood: the columns to learn from and the one to predict.</summary>
internal sealed partial record Problem(Input[] Inputs, Target Target)
{
    public const string Features = "Features";

    private const int FewestRows = 10;
    private const int MostFeatures = 1 << 26;
    private static readonly string[] LabelNames = ["label", "target", "class"];

    public static Problem Read(string path, ReadOptions options) => DataFile.Read(path, stream =>
    {
        string text = TextDecoder.Decode(DataFile.ReadToEnd(stream), options);
        if (string.IsNullOrWhiteSpace(text))
            throw new InvalidDataException("it is empty.");
        if (Markup().IsMatch(text))
            throw new InvalidDataException("it is JSON, XML, HTML or ARFF. Save the table as CSV.");

        Problem problem = LibSvmStart().IsMatch(text) ? FromLibSvm(text, options) : FromTable(Table.Parse(text, options), options);
        int unlabelled = problem.Target.Values.Count(float.IsNaN);
        if (unlabelled > 0)
            options.Notice($"Left out the rows that have no label: {unlabelled} of {problem.Target.Values.Length}.");
        RequireRows(problem.Target.Values.Length - unlabelled);
        return problem;
    });

    /// <summary>Holds out 30% of the labelled rows at random, and of each class alike.</summary>
    public (IDataView Train, IDataView Test) Split(int seed)
    {
        int[] rows = [.. Enumerable.Range(0, Target.Values.Length).Where(row => !float.IsNaN(Target.Values[row]))];
        new Random(seed).Shuffle(rows);
        HashSet<int> heldOut = [.. rows
            .GroupBy(row => Target.Task == TaskKind.Regression ? 0 : Target.Values[row])
            .SelectMany(group => group.Take((int)Math.Round(0.3 * group.Count())))];

        // Rows are read in the order of the arrays, which is several times faster than at random.
        Array.Sort(rows);
        ArrayColumn[] columns = [.. Inputs.Select(input => input.Column), Target.ToColumn()];
        return (new ArrayDataView(columns, [.. rows.Where(row => !heldOut.Contains(row))]), new ArrayDataView(columns, [.. rows.Where(heldOut.Contains)]));
    }

    private static Problem FromLibSvm(string text, ReadOptions options)
    {
        if (options.Ignore.Count > 0)
            throw new InvalidDataException("it is a LIBSVM file, which has no named columns to --ignore.");
        if (options.Label is not null)
            options.Notice("In a LIBSVM file the label starts each line, so --label was not needed.");

        Dataset data = LibSvm.Read(new StringReader(text));
        RequireRows(data.Count);
        if (data.Width > MostFeatures)
            throw new InvalidDataException($"its indices reach {data.Width}, and a model holds a weight for each. Renumber or hash them to under {MostFeatures}.");

        var features = new ArrayColumn<VBuffer<float>>(Features, new VectorDataViewType(NumberDataViewType.Single, data.Width), data.Rows);
        return new([new(InputKind.Vector, features)], Target.FromNumbers("label", Array.ConvertAll(data.Labels, label => (double)label), options.Task));
    }

    private static Problem FromTable(Table table, ReadOptions options)
    {
        RequireRows(table.Columns[0].Values.Length);
        Column[] columns = [.. table.Columns.Except(options.Ignore.Select(table.Find))];
        if (columns.Length == 0)
            throw new InvalidDataException("--ignore names every column.");

        Column label = options.Label is string name ? table.Find(name) : GuessLabel(columns, options.Notice);
        var reader = new NumberReader(table, options);
        Target target = reader.Read(label) is double[] numbers
            ? Target.FromNumbers(label.Name, numbers, options.Task)
            : Target.FromText(label, options.Task, options.Notice);

        // The pipeline uses two names itself. A counter is taken for a row number only in front of other inputs.
        Input? ToInput(Column column) => Input.From(
            column,
            name: column.Name is Features or Target.ColumnName ? column.Name + "Column" : column.Name,
            mayNumberRows: column == table.Columns[0] && columns.Length > 2,
            reader,
            options.Notice);

        Input[] inputs = [.. columns.Where(column => column != label).Select(ToInput).OfType<Input>()];
        return inputs.Length > 0 ? new(inputs, target) : throw new InvalidDataException($"no column is left to predict '{label.Name}' from.");
    }

    // A label is usually the last column, unless the first looks more like classes: few values, each of them common.
    private static Column GuessLabel(Column[] columns, Action<string> notice)
    {
        Column label = Array.Find(columns, column => LabelNames.Contains(column.Name, StringComparer.OrdinalIgnoreCase))
            ?? new[] { columns[^1], columns[0] }
                .Where(column => column.Counts.Count is > 1 and <= Target.MostNumberedClasses)
                .MinBy(column => (column.Counts.Count, column.Counts.Values.Max()))
            ?? columns[^1];
        notice($"Took '{label.Name}' for the label. To predict another column, pass its name or position as --label.");
        return label;
    }

    private static void RequireRows(int count)
    {
        if (count < FewestRows)
            throw new InvalidDataException($"training and testing need at least {FewestRows} labelled rows, and it has {count}.");
    }

    [GeneratedRegex("""\A\s*(\[\s*[\[{]|\{\s*"|<[?!a-z])|\A(\s*%.*\n)*\s*@relation\s""", RegexOptions.IgnoreCase | RegexOptions.NonBacktracking)]
    private static partial Regex Markup();

    // Comments and rows without features, then a label followed by nothing but index:value pairs.
    [GeneratedRegex(@"\A([ \t]*([-+]?[\d.]+[ \t]*)?(#.*)?\n)*[ \t]*[-+]?[\w.,+]+([ \t]+(qid|\d+):[^\s:;]+)+[ \t]*(#.*)?(\n|\z)", RegexOptions.NonBacktracking)]
    private static partial Regex LibSvmStart();
}
