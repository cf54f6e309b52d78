using Microsoft.ML;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;

namespace Samples.TorchModules;

/// <summary>The module behind an ML.NET trainer: fitted, saved, loaded, and tested as loaded.</summary>
internal static class WithTrainer
{
    public static double TestError(ImageSet images, Settings settings, string modelPath, CancellationToken cancellation)
    {
        var ml = new MLContext(settings.Seed) { GpuDeviceId = settings.Gpu, FallbackToCpu = false };
        IDataView train = images.Train.ToMulticlass(ml), test = images.Test.ToMulticlass(ml);
        var options = new SnvrgNetworkTrainer.Options
        {
            Module = TorchModule.From<SmallConvNet>(),
            MaximumNumberOfPasses = settings.Passes,
            NumberOfThreads = settings.Threads,
            CancellationToken = cancellation,
        };
        var (model, _) = Training.Watch(
            "ML.NET trainer", options, watched => ml.MulticlassClassification.Trainers.SnvrgNetwork(watched).Fit(train));

        ml.Model.Save(model, train.Schema, modelPath);
        ITransformer loaded = ml.Model.Load(modelPath, out _);
        IDataView scored = loaded.TransformInBatches(test);
        return 1 - ml.MulticlassClassification.Evaluate(scored).MicroAccuracy;
    }
}
