using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>Measures what each column of a table adds to each row's prediction, by putting the typical cell in its place.</summary>
/// <param name="rules">The model's rules.</param>
/// <param name="predict">Scores so many rows.</param>
internal sealed class Explainer(CleaningRules rules, Func<ArrayColumn[], int, Prediction[]> predict)
{
    /// <summary>The rows are scored once more for each column, so the time grows with the square of this. Chosen by hand.</summary>
    public const int MaxColumns = 500;

    private readonly ModelColumn[] _inputs = [.. rules.Columns.SelectMany(ModelColumn.Of)];

    /// <summary>Why a model can give no reasons, if it cannot.</summary>
    public static string? Obstacle(CleaningRules rules) =>
        rules.Source != SourceKind.Table ? "it was not trained on a table with columns"
        : rules.Columns.Length > MaxColumns ? $"it has {rules.Columns.Length:N0} columns, and the limit for reasons is {MaxColumns}"
        : rules.Columns.Any(rule => rule.TypicalCell is null) ? "it is from an earlier snvrg, which kept no typical row. Train it again"
        : null;

    /// <summary>For each column and row: the change in the amount, or in the log-odds of <see cref="ClassOf"/>.</summary>
    public double[][] Effects(ArrayColumn[] inputs, Prediction[] predictions) => Array.ConvertAll(rules.Columns, rule =>
    {
        var cell = Column.Of(rule.Name, [new Row(0, [rule.TypicalCell!])], 0);
        ArrayColumn Typical(ModelColumn input) => input.Clean(cell, new CellCleaner(rule)).Select(new int[predictions.Length]);
        Prediction[] without = predict(
            [.. _inputs.Zip(inputs, (input, values) => input.Rule == rule ? Typical(input) : values)], predictions.Length);
        return predictions.Zip(without, (own, other) => Level(own, ClassOf(own)) - Level(other, ClassOf(own))).ToArray();
    });

    /// <summary>An amount, or the log-odds of a class.</summary>
    public double Level(Prediction prediction, int index) => rules.Task switch
    {
        TaskKind.Binary => rules.LogOddsPerScore!.Value * prediction.Score!.Value,
        TaskKind.Multiclass => Reasons.LogOdds(prediction.Probabilities, index),
        _ => prediction.Value,
    };

    /// <summary>As in "Plan is monthly (typical: yearly): raises the odds of yes 3.20 times".</summary>
    public string Describe(int column, string cell, float effect, Prediction prediction)
    {
        ColumnRule rule = rules.Columns[column];
        static string Show(string cell) => cell.Length == 0 ? "missing" : Wording.Shorten(cell.ReplaceLineEndings(" "));
        string fact = rule.Kind switch
        {
            ColumnKind.Vector => rule.Name,
            ColumnKind.Text => $"{rule.Name} is {Show(cell.Trim())}",
            _ => $"{rule.Name} is {Show(cell.Trim())} (typical: {Show(rule.TypicalCell!)})",
        };
        return $"{fact}: {Describe(effect, ClassOf(prediction))}";
    }

    public string Describe(double effect, int index)
    {
        string verb = effect > 0 ? "raises" : "lowers";
        return rules.Task == TaskKind.Regression
            ? $"{verb} {rules.Label} by {Wording.Amount(Math.Abs(effect), 3)}"
            : $"{verb} the odds of {rules.Classes[index]} {Wording.Amount(Math.Exp(Math.Abs(effect)), 3)} times";
    }

    /// <summary>The class that a row's reasons speak of: the positive one, or of more than two the predicted one.</summary>
    private int ClassOf(Prediction prediction) => rules.Task == TaskKind.Multiclass ? (int)prediction.Value : 1;
}
