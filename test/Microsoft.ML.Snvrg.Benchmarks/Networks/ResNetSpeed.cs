using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using static TorchSharp.torch;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>
/// ResNet's gradients on both sides with the same threads. TorchSharp has oneDNN, and the best of two layouts and four batches.
/// </summary>
internal static class ResNetSpeed
{
    private const int Rows = 512;
    private const int Classes = 10;

    public static void Run()
    {
        var cifar = Bench.Data.Cifar10Subset();
        using var peer = new TorchLeNet(cifar with { Train = cifar.Train.Take(Rows), Test = cifar.Test.Take(1) });
        var examples = new ScaledRows(
            [.. peer.Train.Images.data<float>()], [.. peer.Train.Labels.data<long>().Select(label => (float)label)]);
        var architecture = new Architecture(Network.ResNet(3, 32, 32), examples.Width, Classes);
        float[] start = architecture.Initialize(seed: 0);
        using var team = new WorkerTeam(Bench.Threads);
        using var engine = new CpuNetworkEngine(architecture, LearningTask.Multiclass, examples, team, () => { });
        AlignedBuffer x = engine.NewVector(), gradient = engine.NewVector();
        engine.Write(start, x);

        // Two operations for each multiplication of the plain algorithm, in three passes. The first layer's input needs no delta.
        double[] products = [.. architecture.Layers.Where(layer => layer.Layer is ConvolutionLayer or DenseLayer).Select(layer =>
            (double)layer.WeightCount * layer.Output.Pixels)];
        double flops = 2 * ((3 * products.Sum()) - products[0]);
        double peak = PeakFlops(team);
        Bench.Header(
            "ResNet", "Batch", "Gradients a second", "GFLOPS, counted as for direct convolution", $"Share of the peak of {peak / 1e9:F0}");
        double Report(string name, int batch, double seconds)
        {
            double rate = batch / seconds;
            Bench.Row(name, $"{batch}", $"{rate:N0}", $"{rate * flops / 1e9:F0}", $"{rate * flops / peak:P0}");
            return rate;
        }

        double ours = ((int[])[32, 256]).Min(batch =>
            Report("Cpu engine", batch, Bench.Warm(() => engine.Gradient(Batch.Whole(batch), x, gradient))));
        engine.TakeTrainingLoss();
        engine.Gradient(Batch.Whole(Rows), x, gradient);
        double loss = engine.TakeTrainingLoss().Sum / Rows;

        double theirs = 0;
        foreach (bool channelsLast in (bool[])[false, true])
        {
            using var scope = NewDisposeScope();
            var network = new TorchNetwork(architecture, start, channelsLast);
            var images = network.InLayout(peer.Train.Images);
            if (Math.Abs(network.Gradient(images, peer.Train.Labels) - loss) > 1e-3)
                throw new InvalidDataException("The two sides' losses differ, so they do not compute the same network.");

            var (batch, seconds) = ((int[])[16, 32, 64, 256])
                .Select(size =>
                    (Batch: size, Seconds: Bench.Warm(() =>
                    {
                        network.Gradient(images.narrow(0, 0, size), peer.Train.Labels.narrow(0, 0, size));
                    })))
                .MinBy(trial => trial.Seconds / trial.Batch);
            theirs = Math.Max(theirs, Report($"TorchSharp, channels {(channelsLast ? "last" : "first")}", batch, seconds));
        }

        Console.WriteLine($"\nThe Cpu engine's slower batch over TorchSharp's best: {ours / theirs:F1}×");
    }

    /// <summary>What all the threads reach on multiply-adds that never leave the registers.</summary>
    private static double PeakFlops(WorkerTeam team)
    {
        const int Rounds = 1 << 21;
        Func<int, long> multiply = Simd.BestLanes switch { 16 => Multiply<Simd512>, 8 => Multiply<Simd256>, _ => Multiply<Simd128> };
        return 2.0 * team.Size * multiply(Rounds) / Bench.Warm(() => team.For(team.Size, (_, _) => multiply(Rounds)));
    }

    /// <summary>Returns the multiplications made. Twelve sums hide the latency of two units.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static unsafe long Multiply<T>(int rounds)
        where T : unmanaged, ISimd<T>
    {
        const int Width = 3, Sums = 4 * Width;
        float* values = stackalloc float[Width * T.Lanes];
        RegisterGroup<T> a = default, b = default, c = default, d = default, terms = default;
        terms.Load(Width, values, T.Lanes);
        var factor = T.Load(values);
        for (int round = 0; round < rounds; round++)
        {
            a.Add(Width, factor, terms);
            b.Add(Width, factor, terms);
            c.Add(Width, factor, terms);
            d.Add(Width, factor, terms);
        }

        a.AddTo(Width, values);
        b.AddTo(Width, values);
        c.AddTo(Width, values);
        d.AddTo(Width, values);
        return (long)rounds * Sums * T.Lanes;
    }

    /// <summary>The layers that ResNet uses, as calls of TorchSharp's functions.</summary>
    private sealed class TorchNetwork
    {
        private readonly Architecture _architecture;
        private readonly bool _channelsLast;
        private readonly (Tensor Weights, Tensor Biases)[] _parameters;

        public TorchNetwork(Architecture architecture, float[] parameters, bool channelsLast)
        {
            _architecture = architecture;
            _channelsLast = channelsLast;
            _parameters = [.. architecture.Layers.Select(layer => layer.FanIn == 0
                ? default
                : (Weights(layer).detach().requires_grad_(), tensor(parameters[layer.BiasOffset..layer.End]).requires_grad_()))];

            Tensor Weights(PlacedLayer layer)
            {
                var flat = tensor(parameters[layer.WeightOffset..layer.BiasOffset]);
                return layer.Layer switch
                {
                    ConvolutionLayer convolution =>
                        InLayout(flat.view(convolution.Filters, -1, convolution.Size.Height, convolution.Size.Width)),
                    DenseLayer dense => flat.view(dense.Units, -1),
                    _ => flat,
                };
            }
        }

        /// <summary>libtorch tells the layout from the strides, and each layer's output follows its input.</summary>
        public Tensor InLayout(Tensor images) => _channelsLast ? images.permute(0, 2, 3, 1).contiguous().permute(0, 3, 1, 2) : images;

        /// <summary>Returns the mean loss.</summary>
        public float Gradient(Tensor images, Tensor labels)
        {
            using var scope = NewDisposeScope();
            List<Tensor> values = [images];
            foreach (var (placed, (weights, biases)) in _architecture.Layers.Zip(_parameters))
            {
                var x = values[^1];
                values.Add(placed.Layer switch
                {
                    ConvolutionLayer layer =>
                        nn.functional.conv2d(
                            x, weights, biases, [layer.Stride.Width, layer.Stride.Width], [layer.Padding.Width, layer.Padding.Width]),
                    MaxPoolLayer layer => nn.functional.max_pool2d(x, layer.Size.Width, layer.Stride.Width),
                    GroupNormLayer layer => nn.functional.group_norm(x, layer.Groups, weights, biases),
                    ReluLayer => x.relu_(),
                    ResidualLayer layer => x + values[^(layer.Length + 1)],
                    GlobalAveragePoolLayer => nn.functional.adaptive_avg_pool2d(x, [1, 1]),
                    DenseLayer => nn.functional.linear(x.flatten(1), weights, biases),
                    _ => throw new NotSupportedException(placed.Layer.Definition),
                });
            }

            var loss = nn.functional.cross_entropy(values[^1], labels);
            autograd.grad(
                [loss], [.. _parameters.Where(pair => pair.Weights is not null).SelectMany(pair => (Tensor[])[pair.Weights, pair.Biases])]);
            return loss.item<float>();
        }
    }
}
