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
}
