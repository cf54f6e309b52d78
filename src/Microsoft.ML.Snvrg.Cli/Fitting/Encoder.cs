using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Turns the input columns into one Features vector. SNVRG needs no normaliser: it is here for the stock trainers.</summary>
internal static class Encoder
{
    private const string Features = Problem.Features;

    /// <summary>The columns in the order of their slots: numbers, categories, then text, each sorted so that the file's order does not matter.</summary>
    public static ModelColumn[] Order(CleaningRules rules) =>
        [.. rules.Columns.SelectMany(ModelColumn.Of).OrderBy(column => column.Kind).ThenBy(column => column.Name, StringComparer.OrdinalIgnoreCase)];

    public static IEstimator<ITransformer> For(MLContext ml, CleaningRules rules)
    {
        var pipeline = new EstimatorChain<ITransformer>();
        if (rules.Source != SourceKind.Table)
            return rules.Source == SourceKind.LibSvm ? ml.Transforms.NormalizeMinMax(Features) : pipeline;

        string[] Named(ColumnKind kind) => [.. Order(rules).Where(column => column.Kind == kind).Select(column => column.Name)];
        List<string> parts = [];
        if (Named(ColumnKind.Number) is [_, ..] numbers)
        {
            pipeline = pipeline
                .Append(ml.Transforms.Concatenate(Features, numbers))
                .Append(ml.Transforms.ReplaceMissingValues(Features, replacementMode: MissingValueReplacingEstimator.ReplacementMode.Mean))
                .Append<ITransformer>(ml.Transforms.NormalizeMeanVariance(Features, fixZero: false));
            parts.Add(Features);
        }

        if (Named(ColumnKind.Category) is [_, ..] categories)
            pipeline = pipeline.Append<ITransformer>(ml.Transforms.Categorical.OneHotEncoding([.. categories.Select(name => new InputOutputColumnPair(name))]));
        foreach (string name in Named(ColumnKind.Text))
            pipeline = pipeline.Append(ml.Transforms.Text.FeaturizeText(name));
        return pipeline.Append(ml.Transforms.Concatenate(Features, [.. parts, .. Named(ColumnKind.Category), .. Named(ColumnKind.Text)]));
    }
}
