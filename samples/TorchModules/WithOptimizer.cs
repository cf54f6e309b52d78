using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using TorchSharp;
using static TorchSharp.torch;

namespace Samples.TorchModules;

/// <summary>The same module in a plain TorchSharp program, with no IDataView.</summary>
internal static class WithOptimizer
{
    public static double TestError(ImageSet images, Settings settings, CancellationToken cancellation)
    {
        using var scope = NewDisposeScope();
        manual_seed(settings.Seed);
        Device device = settings.Gpu is int gpu ? new Device(DeviceType.CUDA, gpu) : CPU;
        var (pixels, labels) = ToTensors(images.Train, device);
        using var module = new SmallConvNet().Create(images.Train.Width, (int)images.Train.Classes[^1] + 1).to(device);
        int passes = settings.Passes;

        ProgressBar.Run("Plain optimizer", update =>
        {
            Tensor Loss(Tensor rows) => nn.functional.cross_entropy(module.call(pixels[rows]), labels[rows]);
            using var optimizer = new SnvrgModuleOptimizer(module, images.Train.Count, Loss, settings.Seed) { WeightDecay = 0.1f };
            while (optimizer.Passes < passes)
            {
                optimizer.StepSize = 0.004f * (float)(1 - (optimizer.Passes / passes));
                double loss = optimizer.Train(passes: 0.25, cancellation);
                update(optimizer.Passes / passes, $"loss {loss:F3}");
            }

            return optimizer.Passes;
        });

        module.eval();
        using var frozen = no_grad();
        var (testPixels, testLabels) = ToTensors(images.Test, device);
        return module.call(testPixels).argmax(1).ne(testLabels).sum().item<long>() / (double)images.Test.Count;
    }

    private static (Tensor Pixels, Tensor Labels) ToTensors(Dataset images, Device device) => (
        tensor(images.Rows.SelectMany(row => row.DenseValues()).ToArray(), [images.Count, images.Width], device: device) / 255,
        tensor(Array.ConvertAll(images.Labels, label => (long)label), device: device));
}
