using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>Wraps a model in the transformer that ML.NET's own trainers return for its task.</summary>
internal static class StockTransformers
{
    public static BinaryPredictionTransformer<TModel> Binary<TModel>(
        Context context, TModel model, DataViewSchema schema, SnvrgOptions columns)
        where TModel : class => new(context.Host, model, schema, columns.FeatureColumnName);

    public static MulticlassPredictionTransformer<TModel> Multiclass<TModel>(
        Context context, TModel model, DataViewSchema schema, SnvrgOptions columns)
        where TModel : class => new(context.Host, model, schema, columns.FeatureColumnName, columns.LabelColumnName);

    public static RegressionPredictionTransformer<TModel> Regression<TModel>(
        Context context, TModel model, DataViewSchema schema, SnvrgOptions columns)
        where TModel : class => new(context.Host, model, schema, columns.FeatureColumnName);
}
