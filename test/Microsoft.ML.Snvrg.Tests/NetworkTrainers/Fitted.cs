using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>A trained transformer of any task, with the report of its run.</summary>
internal sealed record Fitted(ITransformer Transformer, TrainingReport Report)
{
    public NetworkModelParameters Model => ((IPredictionTransformer<object>)Transformer).Model switch
    {
        CalibratedModelParametersBase calibrated => (NetworkModelParameters)calibrated.SubModel,
        var model => (NetworkModelParameters)model,
    };

    public byte[] Bytes => Model.ToBytes();

    public IDataView Apply(ToyRow[] rows) => Transformer.Transform(new MLContext().View(rows));

    public float[] Scores(ToyRow[] rows) => Toy.Scores(Apply(rows));

    /// <summary>
    /// The share that a classifier gets wrong, or the share of the variance that a regression leaves, by ML.NET's evaluators.
    /// </summary>
    public double Error(ToyRow[] rows)
    {
        var ml = new MLContext();
        return Model.Task switch
        {
            Data.LearningTask.Multiclass => 1 - ml.MulticlassClassification.Evaluate(Apply(rows), "Key").MicroAccuracy,
            Data.LearningTask.Binary => 1 - ml.BinaryClassification.Evaluate(Apply(rows), "Flag").Accuracy,
            _ => 1 - ml.Regression.Evaluate(Apply(rows), "Number").RSquared,
        };
    }

    public float[] Probabilities(ToyRow[] rows) => [.. Apply(rows).GetColumn<float>("Probability")];
}
