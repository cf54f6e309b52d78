using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Turns the input columns into one Features vector. SNVRG needs no normaliser: it is here for the stock trainers.</summary>
internal static class Encoder
{
    private const string Features = Problem.Features;

    /// <summary>
    /// The columns in the order of their slots: numbers, vectors, categories, then text, each sorted so that the file's order does
    /// not matter. The slots of <see cref="WithGaps"/> follow. An exposure has none.
    /// </summary>
    public static ModelColumn[] Order(CleaningRules rules) => [.. rules.Columns.SelectMany(ModelColumn.Of)
        .Where(column => column.Name != rules.Exposure)
        .OrderBy(column => column.Kind).ThenBy(column => column.Name, StringComparer.OrdinalIgnoreCase)];

    /// <summary>The columns with a slot for being missing. A missing category needs none: it is 0 in all the slots of the others.</summary>
    public static ModelColumn[] WithGaps(CleaningRules rules) =>
        Array.FindAll(Order(rules), column => column.Rule.HasGaps && column.Kind != ColumnKind.Category);

    public static IEstimator<ITransformer> For(MLContext ml, CleaningRules rules)
    {
        var pipeline = new EstimatorChain<ITransformer>();
        if (rules.Source != SourceKind.Table)
            return rules.Source == SourceKind.LibSvm ? ml.Transforms.NormalizeMinMax(Features) : pipeline;

        string[] Named(params ColumnKind[] kinds) =>
            [.. Order(rules).Where(column => kinds.Contains(column.Kind)).Select(column => column.Name)];
        List<string> parts = [];

        // Gaps are marked within the model, so that a program which loads it gives only the file's own columns.
        List<string> gaps = [];
        void Mark(ModelColumn column, Func<string, IEstimator<ITransformer>> flag)
        {
            gaps.Add(ModelColumn.GapName(column.Rule));
            pipeline = pipeline.Append(flag(gaps[^1])).Append<ITransformer>(ml.Transforms.Conversion.ConvertType(gaps[^1]));
        }

        ILookup<bool, ModelColumn> isText = WithGaps(rules).ToLookup(column => column.Kind == ColumnKind.Text);
        if (isText[false].Select(column => column.Name).ToArray() is [_, ..] gappy)
        {
            Mark(
                isText[false].First(), marks => ml.Transforms.Concatenate(marks, gappy).Append(ml.Transforms.IndicateMissingValues(marks)));
        }

        foreach (ModelColumn text in isText[true])
            Mark(text, marks => ml.Transforms.Conversion.MapValue(marks, [KeyValuePair.Create("", true)], text.Name));

        if (Named(ColumnKind.Number, ColumnKind.Vector) is [_, ..] numbers)
        {
            pipeline = pipeline
                .Append(ml.Transforms.Concatenate(Features, numbers))
                .Append(ml.Transforms.ReplaceMissingValues(Features, replacementMode: MissingValueReplacingEstimator.ReplacementMode.Mean))
                .Append<ITransformer>(ml.Transforms.NormalizeMeanVariance(Features, fixZero: false));
            parts.Add(Features);
        }

        if (Named(ColumnKind.Category).Select(name => new InputOutputColumnPair(name)).ToArray() is [_, ..] categories)
            pipeline = pipeline.Append<ITransformer>(ml.Transforms.Categorical.OneHotEncoding(categories));
        foreach (string name in Named(ColumnKind.Text))
            pipeline = pipeline.Append(new TextEncoder(ml, name));
        return pipeline.Append(ml.Transforms.Concatenate(Features, [.. parts, .. Named(ColumnKind.Category, ColumnKind.Text), .. gaps]));
    }
}
