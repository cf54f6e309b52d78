namespace Microsoft.ML.Snvrg.Docs;

internal static class ManualSnippets
{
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
}
