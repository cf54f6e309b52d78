using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Docs;

internal static class ManualSnippets
{
    public static void Pipeline()
    {
        #region Pipeline
        var ml = new MLContext(seed: 1);
        var data = ml.Data.LoadFromTextFile<Email>("emails.csv", separatorChar: ',', hasHeader: true);
        var split = ml.Data.TrainTestSplit(data, testFraction: 0.3);

        // No normaliser, no cache and nothing to tune.
        var model = ml.BinaryClassification.Trainers.Snvrg().Fit(split.TrainSet);

        var metrics = ml.BinaryClassification.Evaluate(model.Transform(split.TestSet));
        Console.WriteLine($"Accuracy: {metrics.Accuracy:P1}");
        ml.Model.Save(model, data.Schema, "model.zip"); // loads with Microsoft.ML alone
        #endregion
    }

    public static void Path(MLContext ml, IDataView train)
    {
        #region Path
        var path = ml.Regression.Trainers.Snvrg(penalty: Penalty.Mcp).FitPath(train);
        Console.WriteLine($"{path.Best.FeaturesUsed} features at λ = {path.Best.PenaltyStrength}");
        ITransformer model = path.Best.Model;
        #endregion
    }

    public static void Report(MLContext ml, IDataView train)
    {
        #region Report
        var options = new SnvrgBinaryTrainer.Options
        {
            Loss = BinaryLoss.Logistic,
            Progress = new Progress<EpochReport>(epoch => Console.WriteLine($"{epoch.Passes:F1} passes: {epoch.Objective}")),
            OnCompleted = report => Console.WriteLine($"{report.StopReason}, with L2 = {report.L2Regularization}"),
        };
        var model = ml.BinaryClassification.Trainers.Snvrg(options).Fit(train);
        #endregion
    }

    private sealed class Email
    {
        [LoadColumn(0)]
        public bool Label { get; set; }

        [LoadColumn(1, 57), VectorType(57)]
        public float[] Features { get; set; }
    }
}
