namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>An image set, ready for our trainer.</summary>
internal sealed class LeNetTask(string name, ImageSet images)
{
    private readonly IDataView _train = Bench.Cached(images.Train.ToMulticlass(new MLContext()));
    private readonly IDataView _test = images.Test.ToMulticlass(new MLContext());

    public string Name => name;

    public ImageSet Images => images;

    public Network Network => Network.LeNet(images.Channels, images.Height, images.Width);

    /// <summary>Times the whole of <c>Fit</c>, with the default options but for <paramref name="change"/>.</summary>
    public (double Error, double Seconds, double Passes, ITransformer Model) Fit(
        int seed, Action<SnvrgNetworkTrainer.Options> change = null)
    {
        var ml = new MLContext(seed);
        double passes = 0;
        var options = new SnvrgNetworkTrainer.Options
        {
            Network = Network,
            NumberOfThreads = Bench.Threads,
            OnCompleted = report =>
            passes = report.Passes
        };
        change?.Invoke(options);
        var (model, seconds) = Bench.Time(() => ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(_train));
        return (1 - ml.MulticlassClassification.Evaluate(model.Transform(_test)).MicroAccuracy, seconds, passes, model);
    }
}
