using Microsoft.ML.Calibrators;
using Microsoft.ML.Snvrg.Torch.Scoring;

namespace Microsoft.ML.Snvrg;

/// <summary>Scores many rows with a model that holds a TorchSharp module.</summary>
public static class ModuleScoring
{
    /// <summary>
    /// Returns the columns that <see cref="ITransformer.Transform"/> does, but calls each TorchSharp module on a batch of rows
    /// and not on one row at a time. That is faster, above all on a GPU, and changes the scores by rounding only.
    /// </summary>
    /// <param name="model">A trained or loaded model, or a whole pipeline. Its other transformers are applied as usual.</param>
    /// <param name="input">The rows to score. A cursor reads up to one batch ahead.</param>
    /// <param name="batchSize">The most rows in one call. Very wide rows get smaller batches.</param>
    public static IDataView TransformInBatches(this ITransformer model, IDataView input, int batchSize = 256)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(input);
        OptionRange.AtLeast(batchSize, 1);
        return model switch
        {
            IEnumerable<ITransformer> chain =>
                chain.Aggregate(input, (rows, transformer) => transformer.TransformInBatches(rows, batchSize)),
            ISingleFeaturePredictionTransformer<object> predictor when NetworkOf(predictor.Model) is { Module: not null } network =>
                new BatchScoredView(predictor, network, input, batchSize),
            _ => model.Transform(input),
        };
    }

    private static NetworkModelParameters? NetworkOf(object model) =>
        (model is CalibratedModelParametersBase calibrated ? calibrated.SubModel : model) as NetworkModelParameters;
}
