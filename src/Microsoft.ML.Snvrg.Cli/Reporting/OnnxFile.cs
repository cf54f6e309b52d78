using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Transforms.Text;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Writes a saved model as ONNX, and says what goes in and what comes out.</summary>
internal static class OnnxFile
{
    /// <summary>What ML.NET adds to the name of an output.</summary>
    public const string Suffix = ".output";

    private static readonly (string, string)[] Bounds = [(OnnxSums.Lower, "The lower bound"), (OnnxSums.Upper, "The upper bound")];

    public static void Write(SavedModel model, Stream stream)
    {
        // ONNX Runtime lowers case by a locale, and will not load the model on a machine that lacks it. So the caller does that.
        var chain = new TransformerChain<ITransformer>([.. Steps(model.Transformer).Where(step => step is not TextNormalizingTransformer)]);
        if (Steps(chain).Any(step => step.GetType().DeclaringType == typeof(TextFeaturizingEstimator)))
            throw new NotSupportedException("This model is from an earlier snvrg, whose text cannot be written as ONNX. Train it again.");
        if (!model.Inputs.HasRules && model.Rules.Source == SourceKind.Pictures)
            throw new NotSupportedException("This model loads its pictures itself, which ONNX cannot. Train it again with snvrg.");

        IEnumerable<string> columns = OutputsOf(model.Rules).Select(output => output.Name)
            .Except([OnnxSums.Prediction, OnnxSums.Lower, OnnxSums.Upper]);
        using var converted = new MemoryStream();
        new MLContext().Model.ConvertToOnnx(chain, new EmptyView(model.Inputs.Schema), converted, [.. columns]);
        stream.Write(converted.ToArray());
        OnnxSums.Append(stream, model.Rules);
    }

    public static Section Inputs(SavedModel model)
    {
        Dictionary<string, ModelColumn> columns = model.Rules.Columns.SelectMany(ModelColumn.Of).ToDictionary(column => column.Name);
        string rows = model.Rules.Columns.Any(rule => rule.Kind == ColumnKind.Text) ? "1" : "rows";
        return new Section("Inputs", ["Name", "Type", "Give it"], [.. model.Inputs.Schema.Select(input => new[]
        {
            input.Name,
            $"{(input.Type is TextDataViewType ? "string" : "float")}[{rows}, {(input.Type as VectorDataViewType)?.Size ?? 1}]",
            !columns.TryGetValue(input.Name, out ModelColumn? column) ? Features(model.Rules)
                : input.Name == model.Rules.Exposure ? $"{Wording.Quote(column.Rule.Name)}, at least 0"
                : Cleaning(column),
        })]);
    }

    public static Section Outputs(SavedModel model) =>
        new("Outputs", ["Name", "Holds"], [.. OutputsOf(model.Rules).Select(output => new[] { output.Name + Suffix, output.Meaning })]);

    private static (string Name, string Meaning)[] OutputsOf(CleaningRules rules) => rules.Task switch
    {
        TaskKind.Binary =>
        [
            (
                "PredictedLabel",
                $"true for {Wording.Quote(rules.Classes[1])}{(rules.Threshold is float least ? $", from a probability of {least}" : "")}"),
            ("Probability", $"The probability of {Wording.Quote(rules.Classes[1])}"),
        ],
        TaskKind.Multiclass =>
        [
            ("PredictedLabel", "The class"),
            ("Score", $"The probabilities of {Wording.List(rules.Classes.Select(Wording.Quote), Limits.MaxClasses)}"),
        ],
        _ when RowSizes.ExposureRule(rules) is ColumnRule exposure =>
        [
            (OnnxSums.Prediction, "The prediction"), .. rules.Interval is null ? [] : Bounds,
            ("Score", $"The rate for one unit of {Wording.Quote(exposure.Name)}"),
        ],
        _ when rules.Interval is not null =>
        [
            ("Score", "The prediction"), .. Bounds,
            (Amounts.LowerScore, "The lower quantile, before it is corrected"), (Amounts.UpperScore, "The upper quantile, likewise"),
        ],
        _ => [("Score", "The prediction")],
    };

    private static IEnumerable<ITransformer> Steps(ITransformer model) =>
        model is IEnumerable<ITransformer> chain ? chain.SelectMany(Steps) : [model];

    private static string Cleaning(ModelColumn column)
    {
        string name = Wording.Quote(column.Rule.Name);
        string value = (column.Part, column.Kind) switch
        {
            (TimePart.Trend, _) => $"{name} in days since {CleaningRules.TrendStart:yyyy-MM-dd}",
            (TimePart.Seconds, _) => $"{name} in seconds",
            (TimePart.Weekday, _) => $"The weekday of {name}, as in Monday",
            (TimePart.Month, _) => $"The month of {name}, as in January",
            (TimePart.Hour, _) => $"The hour of {name}, as in 09:00",
            (_, ColumnKind.Category) => $"One of {Wording.List(column.Rule.Categories!.Select(Wording.Quote))}, spelt so",
            (_, ColumnKind.Text) => $"{name}, trimmed, in Unicode's form KC and in lower case",
            _ => $"{name}{(Summary.Unit(column.Rule) is string unit ? $" in {unit}" : "")}",
        };
        return $"{value}; {(column.Kind is ColumnKind.Category or ColumnKind.Text ? "empty" : "NaN")} if missing";
    }

    private static string Features(CleaningRules rules) =>
        rules.PictureSize is int size ? $"The red, green and blue planes of the picture at {size}x{size}, from 0 to 255"
        : rules.Indices is not null ? $"The values of the indices that {CleaningRules.EntryName} in the model lists, in that order"
        : $"The row's values, from index {rules.FirstIndex ?? 1}";

    /// <summary>The converter asks for data, and looks only at its schema.</summary>
    private sealed class EmptyView(DataViewSchema schema) : IDataView
    {
        public bool CanShuffle => false;

        public DataViewSchema Schema => schema;

        public long? GetRowCount() => 0;

        public DataViewRowCursor GetRowCursor(IEnumerable<DataViewSchema.Column> columnsNeeded, Random? rand = null) =>
            throw new NotSupportedException("The model reads rows as it is exported.");

        public DataViewRowCursor[] GetRowCursorSet(IEnumerable<DataViewSchema.Column> columnsNeeded, int n, Random? rand = null) =>
            [GetRowCursor(columnsNeeded, rand)];
    }
}
