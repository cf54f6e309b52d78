using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Transforms;
using Samples.TrainOnYourData.Reading;

namespace Samples.TrainOnYourData;

/// <summary>Turns the input columns into one Features vector. SNVRG needs no normaliser: it is here for the stock trainers.</summary>
internal static class Encoder
{
    private const string Features = Problem.Features;

    public static IEstimator<ITransformer> For(MLContext ml, Input[] inputs)
    {
        // Sorted, so that the order of the file's columns does not matter.
        string[] Named(InputKind kind) => [.. inputs.Where(input => input.Kind == kind).Select(input => input.Name).Order(StringComparer.OrdinalIgnoreCase)];

        if (inputs is [{ Kind: InputKind.Vector }])
            return ml.Transforms.NormalizeMinMax(Features);

        var pipeline = new EstimatorChain<ITransformer>();
        List<string> parts = [];
        if (Named(InputKind.Number) is [_, ..] numbers)
        {
            pipeline = pipeline
                .Append(ml.Transforms.Concatenate(Features, numbers))
                .Append(ml.Transforms.ReplaceMissingValues(Features, replacementMode: MissingValueReplacingEstimator.ReplacementMode.Mean))
                .Append<ITransformer>(ml.Transforms.NormalizeMeanVariance(Features, fixZero: false));
            parts.Add(Features);
        }

        foreach (string name in Named(InputKind.Category))
            pipeline = pipeline.Append<ITransformer>(ml.Transforms.Categorical.OneHotEncoding(name));
        foreach (string name in Named(InputKind.Text))
            pipeline = pipeline.Append(ml.Transforms.Text.FeaturizeText(name));
        return pipeline.Append(ml.Transforms.Concatenate(Features, [.. parts, .. Named(InputKind.Category), .. Named(InputKind.Text)]));
    }
}
