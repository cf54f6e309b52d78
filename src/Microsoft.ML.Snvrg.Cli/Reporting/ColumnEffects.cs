using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Scoring;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>
/// Shows how the saved model's prediction follows each strong column, with the other columns as they are in a sample of the rows.
/// </summary>
internal sealed class ColumnEffects
{
    // These bound the page and the work, and are chosen by hand.
    private const int MaxColumns = 200;
    private const int SampledRows = 300;
    private const int ColumnsShown = 6;
    private const double MinShareOfStrongest = 0.05;
    private const int Points = 21;
    private const int ValuesShown = 12;
    private const int ClassesShown = 6;
    private const int CandidateWords = 150;
    private const int RowsForWord = 8;

    private readonly Problem _problem;
    private readonly ITransformer _model;
    private readonly Explainer _explainer;
    private readonly ModelColumn[] _columns;
    private readonly int[] _rows;
    private readonly int[] _classes;

    public ColumnEffects(Problem problem, TrainedModel model, int seed)
    {
        _problem = problem;
        _model = model.Whole;
        _explainer = new Explainer(problem.Rules, Predict);
        _columns = [.. problem.Rules.Columns.SelectMany(ModelColumn.Of)];
        _rows = [.. model.Rows];
        new Random(seed).Shuffle(_rows);
        _classes = problem.Target.Task == TaskKind.Multiclass
            ? [.. problem.Labels(_rows).CountBy(label => (int)label).OrderByDescending(pair => pair.Value).Take(ClassesShown)
                .Select(pair => pair.Key).Order()]
            : [1];
    }

    private Target Target => _problem.Target;

    private int[] Sample => [.. _rows.Take(SampledRows)];

    public (Chart[] Charts, Section[] Tables) Describe()
    {
        if (Explainer.Obstacle(_problem.Rules) is not null || _problem.Rules.Columns.Length > MaxColumns)
            return ([], []);

        ArrayColumn[] sample = Inputs(Sample);
        double[] sizes = Array.ConvertAll(
            _explainer.Effects(sample, Predict(sample, Sample.Length)), effects => Math.Sqrt(effects.Average(effect => effect * effect)));

        // That a total grows with its exposure is given, and not learnt.
        sizes = [.. sizes.Zip(_problem.Rules.Columns, (size, rule) => rule.Input == _problem.Rules.Exposure ? 0 : size)];
        ModelColumn[] strong =
            [.. Reasons.Strongest(sizes, ColumnsShown).Where(reason => reason.Effect >= MinShareOfStrongest * sizes.Max())
            .Select(reason => _columns.First(column => column.Rule == _problem.Rules.Columns[reason.Column]))];
        return (
            Charts.Effects([.. strong.Where(column => column.Kind == ColumnKind.Number).Select(Curve).OfType<EffectCurve>()], Target.Task),
            [.. strong.Where(column => column.Kind is ColumnKind.Category or ColumnKind.Text)
                .Select(column => column.Kind == ColumnKind.Text ? Words(column) : Categories(column))
                .Where(table => table.Rows.Length > 0)]);
    }

    private static string Title(ModelColumn column) => $"Effect of {Wording.Quote(column.Rule.Name)}";

    private Prediction[] Predict(ArrayColumn[] inputs, int count) =>
        Prediction.Read(_model.Transform(new ArrayDataView(inputs, count)), _problem.Rules);

    private ArrayColumn[] Inputs(int[] rows) => Array.ConvertAll(_problem.Inputs, input => input.Select(rows));

    private ArrayColumn<T> InputOf<T>(ModelColumn column) => (ArrayColumn<T>)_problem.Inputs[Array.IndexOf(_columns, column)];

    private Prediction[] PredictWith<T>(ModelColumn column, int[] rows, IEnumerable<T> values)
    {
        ArrayColumn[] inputs = Inputs(rows);
        inputs[Array.IndexOf(_columns, column)] = InputOf<T>(column) with { Values = [.. values] };
        return Predict(inputs, rows.Length);
    }

    /// <summary>For each value: the mean prediction if every row had it, or the mean probability of each class that is shown.</summary>
    private double[][] Means<T>(ModelColumn column, T[] values)
    {
        int[] sample = Sample;
        double Mean(Prediction[] rows, int index) =>
            rows.Average(row => (double)(row.Probabilities is [] ? row.Value : row.Probabilities[index]));
        return [.. PredictWith(column, [.. values.SelectMany(_ => sample)], values.SelectMany(value => sample.Select(_ => value)))
            .Chunk(sample.Length).Select(rows => Array.ConvertAll(_classes, index => Mean(rows, index)))];
    }

    private EffectCurve? Curve(ModelColumn column)
    {
        float[] all = InputOf<float>(column).Values;
        float[] sorted = [.. _rows.Select(row => all[row]).Where(float.IsFinite).Order()];
        float[] values = [.. Enumerable.Range(0, sorted.Length > 0 ? Points : 0)
            .Select(i => sorted[(int)((i + 0.5) / Points * sorted.Length)])
            .Distinct()];
        if (values.Length < 2)
            values = [.. sorted.Take(1).Union(sorted.TakeLast(1))];
        if (values.Length < 2)
            return null;

        string what = Target.Task switch
        {
            TaskKind.Regression => $"The mean prediction of {Wording.Quote(Target.Name)}",
            TaskKind.Binary => $"The mean probability of {Wording.Quote(Target.Classes[1])}",
            _ =>
                "The mean probability of "
                + $"{string.Join(", ", _classes.Select((index, line) => $"{Wording.Quote(Target.Classes[index])} ({line + 1})"))},",
        };
        string caption = $"{what} if every row had this {(column.Part == TimePart.Trend ? "date's trend" : "value")}. " +
            "Equal shares of the rows lie around each dot.";
        return new EffectCurve(Title(column), caption, column.Part, values, Means(column, values));
    }

    private Section Categories(ModelColumn column)
    {
        ReadOnlyMemory<char>[] all = InputOf<ReadOnlyMemory<char>>(column).Values;
        KeyValuePair<string, int>[] common =
            [.. _rows.CountBy(row => all[row].ToString()).OrderByDescending(pair => pair.Value).Take(ValuesShown)];
        var rows = common.Zip(Means(column, Array.ConvertAll(common, pair => pair.Key.AsMemory())))
            .OrderByDescending(row => row.Second[0])
            .ToArray();
        bool amounts = Target.Task == TaskKind.Regression;
        double largest = rows.Max(row => Math.Abs(row.Second[0]));
        return new Section(
            Title(column),
            [
                "If every row had",
                "Rows that have it",
                .. _classes.Select(index => amounts ? "Mean prediction" : $"Probability of {Wording.Quote(Target.Classes[index])}"),
            ],
            [.. rows.Select(string[] (row) =>
            [
                row.First.Key is "" ? "(missing)" : Wording.Shorten(row.First.Key), $"{row.First.Value:N0}",
                .. row.Second.Select(mean => amounts ? Wording.Amount(mean, 4) : $"{mean:0.0%}"),
            ])])
        {
            Bars = _classes.Length == 1 && largest > 0 ? [.. rows.Select(row => row.Second[0] / largest)] : null,
        };
    }

    /// <summary>Takes each common word out of some rows that have it, so that its runs of letters count toward it too.</summary>
    private Section Words(ModelColumn column)
    {
        ReadOnlyMemory<char>[] all = InputOf<ReadOnlyMemory<char>>(column).Values;
        string[] WordsOf(int row) => all[row].ToString().ToLowerInvariant().Split(' ', StringSplitOptions.RemoveEmptyEntries);
        var words = _rows.SelectMany(row => WordsOf(row).Distinct().Select(word => (Word: word, Row: row)))
            .GroupBy(use => use.Word, use => use.Row).OrderByDescending(rows => rows.Count()).Take(CandidateWords).ToArray();
        (string Word, int Row)[] uses = [.. words.SelectMany(rows => rows.Take(RowsForWord).Select(row => (rows.Key, row)))];
        int[] used = Array.ConvertAll(uses, use => use.Row);
        Prediction[] with = Predict(Inputs(used), used.Length);
        Prediction[] without = PredictWith(
            column, used, uses.Select(use => string.Join(' ', WordsOf(use.Row).Where(word => word != use.Word)).AsMemory()));

        ILookup<string, int> usesOf = uses.Index().ToLookup(use => use.Item.Word, use => use.Index);
        IEnumerable<int> classes = Target.Task == TaskKind.Multiclass ? Enumerable.Range(0, Target.Classes.Length) : _classes;
        double Effect(string word, int index) =>
            usesOf[word].Average(use => _explainer.Level(with[use], index) - _explainer.Level(without[use], index));
        var strongest = words
            .Select(rows => classes.Select(index => (Word: rows.Key, Rows: rows.Count(), Class: index, Effect: Effect(rows.Key, index)))
                .MaxBy(word => word.Effect))
            .Where(word => word.Effect != 0)
            .OrderByDescending(word => Math.Abs(word.Effect) * Math.Sqrt(word.Rows))
            .Take(ValuesShown)
            .ToArray();
        return new Section(
            Title(column),
            ["The word", "Where it stands, it", "Rows that have it"],
            [.. strongest.Select(word =>
                new[] { Wording.Quote(word.Word), _explainer.Describe(word.Effect, word.Class), $"{word.Rows:N0}" })])
        {
            Note = $"Those of the {words.Length} commonest words that move the scores most, as taking each out of some rows shows.",
            FirstNumber = 2,
            Bars = [.. strongest.Select(word => word.Effect / strongest.Max(other => Math.Abs(other.Effect)))],
        };
    }
}
