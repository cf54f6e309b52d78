using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Rows to train on, and rows to measure on.</summary>
internal sealed record Split(int[] Train, int[] Test);

/// <summary>A user's file, understood: the columns to learn from and the one to predict.</summary>
/// <param name="Rules">How the file was read.</param>
/// <param name="Inputs">What the model reads.</param>
/// <param name="Target">What it predicts.</param>
/// <param name="Place">Where a row is found: its line, or its picture's path.</param>
internal sealed record Problem(CleaningRules Rules, ArrayColumn[] Inputs, Target Target, Func<int, string> Place)
{
    public const string Features = "Features";

    /// <summary>The column that gives a trainer the rows' weights. No column of a user's starts with a space.</summary>
    public const string WeightColumn = " Weight";

    // A model holds a weight for each index up to the last, unless that is far beyond the number in use. Chosen by hand.
    private const int MaxPlainIndex = 1 << 16;
    private const long MaxIndicesPerUsed = 4;

    /// <summary>The split that came with the data, if one did.</summary>
    public Split? GivenSplit { get; init; }

    /// <summary>The user's column of groups, by which <see cref="Units"/> were made.</summary>
    public string? GroupColumn { get; init; }

    /// <summary>A number from 0 for each row. Rows that share one, as a group's or a row's copies do, are held out together.</summary>
    public int[] Units { get; init; } = [];

    /// <summary>The order of the rows in time, if the latest are to be held out.</summary>
    public RowTimes? Times { get; init; }

    /// <summary>How much each row counts, if not all alike.</summary>
    public float[]? Weights { get; init; }

    public float[]? Exposures =>
        Rules.Exposure is null ? null : ((ArrayColumn<float>)Inputs.Last(input => input.Name == Rules.Exposure)).Values;

    /// <summary>The column that names each row, if there is one.</summary>
    public Column? Identifier { get; init; }

    /// <summary>The columns by which a person knows a row: its identifier, its group and its texts.</summary>
    public Column[] Captions { get; init; } = [];

    /// <summary>The folder in which <see cref="Place"/> is a picture's path.</summary>
    public string? PictureFolder { get; init; }

    /// <summary>The rows that the saved model learns from.</summary>
    public int[] TrainingRows => GivenSplit?.Train ?? Rows;

    /// <summary>The rows that have a label.</summary>
    public int[] Rows => [.. Enumerable.Range(0, Target.Values.Length).Where(row => !float.IsNaN(Target.Values[row]))];

    public static Problem Read(string path, ReadOptions options) => InputFile.Read(path, options, file =>
    {
        Problem problem = file.LibSvm is TextFile text
            ? FromLibSvm(text, options)
            : TableProblem.From(new Table(file.Rows(), options), options);
        int unlabelled = problem.Target.Values.Count(float.IsNaN);
        if (unlabelled > 0)
            options.Notice($"Left out the rows that have no label: {unlabelled:N0} of {problem.Target.Values.Length:N0}.");
        RequireRows(problem.Target.Values.Length - unlabelled);
        return RowSizes.Apply(problem with { Rules = problem.Rules with { Power = options.Power } }, options.Notice);
    });

    public static void RequireRows(int count)
    {
        if (count < Limits.MinRows)
            throw new InvalidDataException($"training and testing need at least {Limits.MinRows} labelled rows, and it has {count}.");
    }

    public static ArrayColumn Vectors(VBuffer<float>[] rows, int width) =>
        new ArrayColumn<VBuffer<float>>(Features, new VectorDataViewType(NumberDataViewType.Single, width), rows);

    /// <summary>These rows, with their label and any more columns.</summary>
    public IDataView View(int[] rows, params ArrayColumn[] more) => new ArrayDataView([.. Inputs, Target.ToColumn(), .. more], rows);

    /// <summary>They have a mean of 1 over these rows, so that their unit has no say in the model.</summary>
    public ArrayColumn[] WeightsForTrainer(int[] rows)
    {
        if (Weights is not float[] weights)
            return [];
        double mean = rows.Average(row => (double)weights[row]);
        return
        [
            new ArrayColumn<float>(WeightColumn, NumberDataViewType.Single, Array.ConvertAll(weights, weight => (float)(weight / mean))),
        ];
    }

    public float[] Labels(int[] rows) => Array.ConvertAll(rows, row => Target.Values[row]);

    /// <summary>A row that <see cref="Units"/> does not reach is a unit of its own.</summary>
    public int UnitOf(int row) => row < Units.Length ? Units[row] : ~row;

    private static Problem FromLibSvm(TextFile text, ReadOptions options)
    {
        if (options.Ignore.Count + options.Kinds.Count > 0)
            throw new InvalidDataException("it is a LIBSVM file, which has no named columns for --ignore, --category, --text or --number.");
        if ((options.Group ?? options.Time) is not null)
            throw new InvalidDataException("it is a LIBSVM file, which has no named columns for --group or --time. Pass a --test file.");
        if ((options.Exposure ?? options.Weight) is not null)
            throw new InvalidDataException("it is a LIBSVM file, which has no named columns for --exposure or --weight.");
        if (options.Label is not null)
            options.Notice("In a LIBSVM file the label starts each line, so --label was not needed.");

        List<SparseRow> rows = [];
        long values = 0;
        foreach (SparseRow row in LibSvmFile.Rows(text))
        {
            if ((values += row.Values.Length + 1) > Limits.MaxTrainingCells)
            {
                throw new InvalidDataException(
                    $"it has more than the limit of {Limits.MaxTrainingCells:N0} values. Train on a sample, or through the library.");
            }

            rows.Add(row);
        }

        RequireRows(rows.Count);
        int first = rows.Exists(row => row.Indices is [0, ..]) ? 0 : 1;
        int[] used = [.. rows.SelectMany(row => row.Indices).Distinct().Order()];
        if (used.Length == 0)
            throw new InvalidDataException("it has no features.");

        int[]? kept = used[^1] > Math.Max(MaxPlainIndex, MaxIndicesPerUsed * used.Length) ? used : null;
        int width = kept?.Length ?? used[^1] + 1 - first;
        if (kept is not null)
            options.Notice($"The indices reach {used[^1]:N0}, and the model has a feature only for the {used.Length:N0} that occur.");

        int[] lines = [.. rows.Select(row => row.Line)];
        var labels = new Column("label", lines);
        rows.ForEach(row => labels.Add(row.Label));
        var target = Target.From(labels, new NumberReader([labels], separator: null, options), options);
        var rules = new CleaningRules(CleaningRules.CurrentVersion, SourceKind.LibSvm, target.Task, target.Classes, [], target.Name)
        {
            FirstIndex = first,
            Indices = kept,
        };
        return new Problem(
            rules, [Vectors([.. rows.Select(row => row.ToVector(first, width, kept))], width)], target, row => $"{lines[row]}");
    }
}
