using Microsoft.ML.Snvrg.Benchmarks.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Benchmarks.Gpu;

/// <summary>
/// What a GPU's large batches cost in accuracy. The Cpu engine is given the settings that a GPU would choose, since it runs them soonest.
/// </summary>
internal static class GpuDefaults
{
    private const int Classes = 10;

    public static void Run()
    {
        Bench.Header("Test error, %", "The CPU's defaults", "The GPU's");
        Compare(new LeNetTask("LeNet on Fashion-MNIST", Bench.FashionMnist()));
        Compare(new LeNetTask("`Network.Mlp()` on MNIST", Bench.Data.Mnist()), Network.Mlp());
        Compare(new LeNetTask("LeNet on 10,000 rows of CIFAR-10", Bench.Data.Cifar10Subset()));
    }

    private static void Compare(LeNetTask task, Network network = null)
    {
        network ??= task.Network;
        var layers = new Architecture(network, task.Images.Channels * task.Images.Height * task.Images.Width, Classes);
        var recipe = Recipe.Choose(
            new SnvrgNetworkTrainer.Options().Given, task.Images.Train.Count, layers.ParameterCount, layers, onGpu: true);
        double cpu = task.Fit(seed: 0, options => options.Network = network).Error;
        double gpu = task.Fit(seed: 0, options =>
        {
            options.Network = network;
            options.Schedule = recipe.Schedule;
            options.MaximumNumberOfPasses = recipe.Passes;
            options.StepRule = recipe.Rule;
            options.StepSize = (float)recipe.StepSize;
            options.StepDecay = recipe.Decay;
            options.Damping = recipe.Damping;
            options.WeightDecay = (float)recipe.WeightDecay;
        }).Error;
        Bench.Row(task.Name, $"{100 * cpu:F2}", $"{100 * gpu:F2}");
    }
}
