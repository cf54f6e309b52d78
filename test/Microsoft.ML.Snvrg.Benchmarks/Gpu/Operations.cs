using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Benchmarks.Gpu;

/// <summary>
/// The operations in whole fits on the Torch engine, each of which would be a kernel launch on a GPU. The CPU stands in for
/// one, so the schedules, the sizes of the pieces and the uploads are a GPU's, and the errors are real.
/// </summary>
internal static class Operations
{
    /// <summary>The budget at which LeNet reaches an error of 10.5% under the GPU's schedule.</summary>
    private const int ShortBudget = 7;

    /// <summary>A <c>GpuDeviceId</c> that names the CPU.</summary>
    public static int StandIn
    {
        get
        {
            const int Id = 1001;
            LibTorch.Load();
            LibTorch.StandIns[Id] = global::TorchSharp.torch.CPU;
            return Id;
        }
    }

    public static void Run(string[] parts)
    {
        bool Wanted(string part) => parts.Length == 0 || parts.Contains(part);

        // The check of oneDNN is made once in a process, on the CPU, and is no part of any fit.
        LibTorch.Load();
        new KernelSettings().Dispose();
        Bench.Header("Fit", "Schedule", "Passes", "Operations", "Error, %");
        if (Wanted("covtype"))
        {
            var covtype = Bench.Data.Covtype();
            Linear("covtype, default", covtype, new());
            Linear("covtype, logistic", covtype, new() { Loss = BinaryLoss.Logistic });
        }

        if (Wanted("lenet"))
        {
            var fashion = Bench.FashionMnist();
            foreach (int seed in Bench.Seeds)
                Network($"LeNet on Fashion-MNIST, seed {seed}", fashion, Snvrg.Network.LeNet, ShortBudget, seed);
        }

        if (Wanted("resnet"))
            Network("ResNet on the CIFAR-10 subset", Bench.Data.Cifar10Subset(), Snvrg.Network.ResNet, ShortBudget, seed: 0);
    }

    private static void Linear(string name, Dataset data, SnvrgBinaryTrainer.Options options)
    {
        var ml = new MLContext(0) { GpuDeviceId = StandIn };
        var view = data.ToBinary(ml);
        Count(
            name + " (training error)",
            options,
            () => ml.BinaryClassification.Trainers.Snvrg(options).Fit(view),
            model => ml.BinaryClassification.Evaluate(model.Transform(view)).Accuracy);
    }

    private static void Network(string name, ImageSet images, Func<int, int, int, Network> network, int passes, int seed)
    {
        var ml = new MLContext(seed) { GpuDeviceId = StandIn };
        var options = new SnvrgNetworkTrainer.Options
        {
            Network = network(images.Channels, images.Height, images.Width),
            MaximumNumberOfPasses = passes,
        };
        Count(
            name,
            options,
            () => ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(images.Train.ToMulticlass(ml)),
            model => ml.MulticlassClassification.Evaluate(model.Transform(images.Test.ToMulticlass(ml))).MicroAccuracy);
    }

    private static void Count(string name, SnvrgOptions options, Func<ITransformer> fit, Func<ITransformer, double> accuracy)
    {
        TrainingReport report = null;
        options.OnCompleted = completed => report = completed;

        // The same bits on any machine of one kind, however many cores it has.
        options.NumberOfThreads = 1;
        var (model, counts) = OperationCounter.Count(fit);
        Bench.Row(name, $"{report.Schedule}", $"{report.Passes:F0}", $"{counts.Values.Sum():N0}", $"{100 * (1 - accuracy(model)):F2}");
    }
}
