using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Trainers;
using Samples.Common;
using Samples.TrainOnYourData.Reading;

namespace Samples.TrainOnYourData;

/// <summary>SNVRG beside a stock trainer, both with their defaults and on the same features.</summary>
/// <param name="Model">SNVRG's model, which needs no label to predict.</param>
/// <param name="Report">How SNVRG's run went.</param>
/// <param name="Weights">Its weights: one array, or one for each class under the class's name.</param>
/// <param name="Header">The names of the metrics.</param>
/// <param name="Metrics">A row for each trainer.</param>
internal sealed record Contest(ITransformer Model, TrainingReport Report, (string? Class, float[] Values)[] Weights, string[] Header, string[][] Metrics)
{
    public static Contest Binary(MLContext ml, IDataView train, IDataView test, CancellationToken cancellation)
    {
        var (model, report) = Training.Watch(
            "SNVRG",
            new SnvrgBinaryTrainer.Options { CancellationToken = cancellation },
            options => ml.BinaryClassification.Trainers.Snvrg(options).Fit(train));
        ITransformer stock = ml.BinaryClassification.Trainers.LbfgsLogisticRegression().Fit(train);

        string[] Row(string name, ITransformer trained)
        {
            CalibratedBinaryClassificationMetrics metrics = ml.BinaryClassification.Evaluate(trained.Transform(test));
            return [name, $"{100 * (1 - metrics.Accuracy):F2}%", $"{metrics.AreaUnderRocCurve:F4}", $"{metrics.F1Score:F4}"];
        }

        return new(model, report, [(null, [.. model.Model.SubModel.Weights])], ["Held out", "Error", "AUC", "F1"], [Row("SNVRG", model), Row("L-BFGS", stock)]);
    }

    public static Contest Multiclass(MLContext ml, IDataView train, IDataView test, CancellationToken cancellation)
    {
        // The label's keys stay out of the saved model, which would otherwise ask for a label with every prediction.
        var toKeys = ml.Transforms.Conversion.MapValueToKey(Target.ColumnName).Fit(train);
        (train, test) = (toKeys.Transform(train), toKeys.Transform(test));

        var (model, report) = Training.Watch(
            "SNVRG",
            new SnvrgMulticlassTrainer.Options { CancellationToken = cancellation },
            options => ml.MulticlassClassification.Trainers.Snvrg(options).Fit(train));
        ITransformer stock = ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy().Fit(train);

        string[] Row(string name, ITransformer trained)
        {
            MulticlassClassificationMetrics metrics = ml.MulticlassClassification.Evaluate(trained.Transform(test));
            return [name, $"{100 * (1 - metrics.MicroAccuracy):F2}%", $"{100 * (1 - metrics.MacroAccuracy):F2}%", $"{metrics.LogLoss:F4}"];
        }

        VBuffer<float>[] weights = [];
        model.Model.GetWeights(ref weights, out _);
        VBuffer<ReadOnlyMemory<char>> classes = default;
        train.Schema[Target.ColumnName].GetKeyValues(ref classes);

        return new(
            model.Append(ml.Transforms.Conversion.MapKeyToValue("PredictedLabel").Fit(model.Transform(train))),
            report,
            [.. classes.DenseValues().Zip(weights, (name, values) => (name.ToString(), values.DenseValues().ToArray()))],
            ["Held out", "Error", "Mean error of a class", "Log loss"],
            [Row("SNVRG", model), Row("L-BFGS", stock)]);
    }

    public static Contest Regression(MLContext ml, IDataView train, IDataView test, CancellationToken cancellation)
    {
        var (model, report) = Training.Watch(
            "SNVRG",
            new SnvrgRegressionTrainer.Options { CancellationToken = cancellation },
            options => ml.Regression.Trainers.Snvrg(options).Fit(train));

        // On more threads, SDCA gives another model at each run.
        ITransformer stock = ml.Regression.Trainers.Sdca(new SdcaRegressionTrainer.Options { NumberOfThreads = 1 }).Fit(train);

        string[] Row(string name, ITransformer trained)
        {
            RegressionMetrics metrics = ml.Regression.Evaluate(trained.Transform(test));
            return [name, $"{metrics.RootMeanSquaredError:G5}", $"{metrics.MeanAbsoluteError:G5}", $"{metrics.RSquared:F4}"];
        }

        return new(model, report, [(null, [.. model.Model.Weights])], ["Held out", "RMS error", "Mean absolute error", "R squared"], [Row("SNVRG", model), Row("SDCA", stock)]);
    }
}
