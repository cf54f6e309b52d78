namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>
/// Four fits at once in one process, as in a parallel sweep, beside the same four one after another. Each may use every core.
/// </summary>
internal static class SideBySide
{
    private const int Fits = 4;

    public static void Run()
    {
        var covtype = Bench.Cached(Bench.Data.Covtype().ToBinary(new MLContext()));
        var mnist = Bench.Cached(Bench.Data.Mnist().Train.ToMulticlass(new MLContext()));

        Bench.Header($"{Fits} fits on {Environment.ProcessorCount} cores", "One after another, ms", "Side by side, ms", "Ratio");
        Compare("Logistic regression on covtype", ml =>
            ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic }).Fit(covtype));
        Compare("LeNet on MNIST, one pass", ml => ml.MulticlassClassification.Trainers.SnvrgNetwork(
            new SnvrgNetworkTrainer.Options { Network = Network.LeNet(1, 28, 28), MaximumNumberOfPasses = 1 }).Fit(mnist));
    }

    private static void Compare(string name, Action<MLContext> fit)
    {
        double inTurn = Bench.Warm(() =>
        {
            for (int seed = 0; seed < Fits; seed++)
                fit(new MLContext(seed));
        });
        double together = Bench.Warm(() =>
            Task.WaitAll(Enumerable.Range(0, Fits)
                .Select(seed => Task.Factory.StartNew(() => fit(new MLContext(seed)), TaskCreationOptions.LongRunning))));
        Bench.Row(name, Bench.Milliseconds(inTurn), Bench.Milliseconds(together), $"{together / inTurn:F2}");
    }
}
