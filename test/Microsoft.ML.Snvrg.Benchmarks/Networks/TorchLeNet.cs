using static TorchSharp.torch;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>LeNet as a TorchSharp user would write it, with the data standardised and resident.</summary>
internal sealed class TorchLeNet : IDisposable
{
    private readonly ImageSet _images;
    private readonly (Tensor Images, Tensor Labels) _test;

    public TorchLeNet(ImageSet images)
    {
        // Goes through the engine's loader, which names the cause if libtorch cannot be loaded.
        Engines.TorchPackage.Load("This benchmark").Absence(gpuDeviceId: null);
        set_num_threads(Bench.Threads);
        _images = images;
        (Train, _test) = (Load(images.Train), Load(images.Test));
        var (mean, deviation) = (Train.Images.mean(), Train.Images.std());
        Train.Images.sub_(mean).div_(deviation);
        _test.Images.sub_(mean).div_(deviation);
    }

    public (Tensor Images, Tensor Labels) Train { get; }

    public nn.Module<Tensor, Tensor> Create(int seed)
    {
        manual_seed(seed);
        long side = (((_images.Height - 4) / 2) - 4) / 2;
        return nn.Sequential(
            nn.Conv2d(_images.Channels, 6, 5), nn.MaxPool2d(2), nn.ReLU(inplace: true),
            nn.Conv2d(6, 16, 5), nn.MaxPool2d(2), nn.ReLU(inplace: true),
            nn.Flatten(),
            nn.Linear(16 * side * side, 120),
            nn.ReLU(inplace: true),
            nn.Linear(120, 84),
            nn.ReLU(inplace: true),
            nn.Linear(84, 10));
    }

    /// <summary>AdamW over shuffled passes, with a short warm-up and cosine decay. Scoring the test set is not timed.</summary>
    public (double Error, double Seconds) Fit(int batch, double rate, int passes, int seed)
    {
        using var scope = NewDisposeScope();
        using var model = Create(seed);
        using var optimizer = optim.AdamW(model.parameters(), rate, weight_decay: 0.05);
        long count = Train.Labels.shape[0], steps = passes * (count / batch), step = 0;
        var (_, seconds) = Bench.Time(() =>
        {
            for (int pass = 0; pass < passes; pass++)
            {
                using var order = randperm(count);
                for (long start = 0; start + batch <= count; start += batch, step++)
                {
                    using var stepScope = NewDisposeScope();
                    var rows = order.narrow(0, start, batch);
                    optimizer.ParamGroups.First().LearningRate =
                        rate * Math.Min(1, (step + 1) / (0.05 * steps)) * (1 + Math.Cos(Math.PI * step / steps)) / 2;
                    optimizer.zero_grad();
                    nn.functional.cross_entropy(model.call(Train.Images.index_select(0, rows)), Train.Labels.index_select(0, rows))
                        .backward();
                    optimizer.step();
                }
            }

            return 0;
        });

        using var noGradient = no_grad();
        return (model.call(_test.Images).argmax(1).ne(_test.Labels).to_type(ScalarType.Float64).mean().item<double>(), seconds);
    }

    public void Dispose() => Array.ForEach([Train.Images, Train.Labels, _test.Images, _test.Labels], tensor => tensor.Dispose());

    private (Tensor, Tensor) Load(Dataset data)
    {
        float[] pixels = new float[data.Count * data.Width];
        for (int i = 0; i < data.Count; i++)
            data.Rows[i].CopyTo(pixels.AsSpan(i * data.Width, data.Width));
        return (
            tensor(pixels, [data.Count, _images.Channels, _images.Height, _images.Width]),
            tensor(Array.ConvertAll(data.Labels, label => (long)label)));
    }
}
