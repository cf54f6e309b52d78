using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using static TorchSharp.torch;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>LeNet's gradients and predictions, each beside TorchSharp with the same threads.</summary>
internal static class Throughput
{
    private const int Rows = 4096;

    public static void Run()
    {
        LeNetTask[] tasks = [Small("MNIST", Bench.Data.Mnist()), Small("CIFAR-10", Bench.Data.Cifar10Subset())];
        Bench.Header(
            "µs a gradient", "Cpu engine", "TorchSharp autograd", "Autograd / Cpu engine", "Torch engine", "Torch engine / autograd");
        foreach (var task in tasks)
            Gradients(task);

        Bench.Header("µs a prediction", "PredictionEngine", "TorchSharp forward", "Ratio");
        foreach (var task in tasks)
            Predictions(task);
    }

    public static void CompareThreads()
    {
        var mnist = new LeNetTask("MNIST", Bench.Data.Mnist());
        mnist.Fit(0, options => options.MaximumNumberOfPasses = 2);
        Bench.Header("Seconds for Fit on MNIST", "One thread", "Two threads", "Ratio");

        // In turns, so that a slow spell of the machine meets both.
        var runs = Bench.Seeds.Select(seed => (One: Seconds(seed, threads: 1), Two: Seconds(seed, threads: 2))).ToArray();
        double one = Bench.Median(runs.Select(run => run.One)), two = Bench.Median(runs.Select(run => run.Two));
        Bench.Row("Default", $"{one:F1}", $"{two:F1}", $"{one / two:F2}×");

        double Seconds(int seed, int threads) => mnist.Fit(seed, options => options.NumberOfThreads = threads).Seconds;
    }

    private static LeNetTask Small(string name, ImageSet images) =>
        new(name, images with { Train = images.Train.Take(Rows), Test = images.Test.Take(100) });

    private static void Gradients(LeNetTask task)
    {
        using var peer = new TorchLeNet(task.Images);
        using var model = peer.Create(seed: 0);
        using var team = new WorkerTeam(Bench.Threads);
        var examples = new ScaledRows(peer.Train.Images.data<float>().ToArray(), task.Images.Train.Labels);
        var architecture = new Architecture(task.Network, examples.Width, outputs: 10);
        var workspace = new Workspace(team, SingleProcess.Instance, () => { }, long.MaxValue);
        using var cpu = new CpuNetworkEngine(architecture, LearningTask.Multiclass, examples, team, workspace.Poll);
        foreach (int batch in new[] { 8, 64 })
        {
            double autograd = PerExample(batch, () =>
            {
                using var scope = NewDisposeScope();
                var rows = randint(Rows, [batch]);
                model.zero_grad();
                nn.functional.cross_entropy(model.call(peer.Train.Images.index_select(0, rows)), peer.Train.Labels.index_select(0, rows))
                    .backward();
            });
            double ours = PerExample(batch, cpu, architecture);

            // Made only now, since the peer would lose oneDNN for as long as it lived.
            using var viaTorch = TorchPackage.Load("This benchmark").Network(
                architecture, LearningTask.Multiclass, examples, workspace, default);
            double engine = PerExample(batch, viaTorch, architecture);
            Bench.Row(
                $"{task.Name}, batch {batch}",
                $"{ours:F1}",
                $"{autograd:F0}",
                $"{autograd / ours:F1}×",
                $"{engine:F0}",
                $"{engine / autograd:F2}×");
        }
    }

    private static void Predictions(LeNetTask task)
    {
        using var peer = new TorchLeNet(task.Images);
        using var module = peer.Create(seed: 0);
        var ml = new MLContext();
        var schema = SchemaDefinition.Create(typeof(Image));
        schema[nameof(Image.Features)].ColumnType = new VectorDataViewType(NumberDataViewType.Single, task.Images.Train.Width);
        using var engine = ml.Model.CreatePredictionEngine<Image, Prediction>(
            task.Fit(0, options => options.MaximumNumberOfPasses = 1).Model, inputSchemaDefinition: schema);
        var (image, prediction) = (new Image { Features = [.. task.Images.Train.Rows[0].DenseValues()] }, new Prediction());
        double ours = PerExample(1, () => engine.Predict(image, ref prediction));

        module.eval();
        using var input = peer.Train.Images.narrow(0, 0, 1);
        double theirs = Enumerable.Range(1, Bench.Threads).Min(threads =>
        {
            set_num_threads(threads);
            using var inference = inference_mode();
            return PerExample(1, () => module.call(input).Dispose());
        });
        Bench.Row(task.Name, $"{ours:F1}", $"{theirs:F0}", $"{theirs / ours:F1}×");
    }

    private static double PerExample<TVector>(int batch, INetworkEngine<TVector> engine, Architecture architecture)
    {
        var (x, gradient, sampler) = (engine.NewVector(), engine.NewVector(), new BatchSampler());
        engine.Write(architecture.Initialize(seed: 0), x);
        return PerExample(batch, () => engine.Gradient(sampler.Draw(Rows, batch, level: 0), x, gradient));
    }

    private static double PerExample(int batch, Action work)
    {
        const int Repeats = 50;
        return 1e6 / (Repeats * batch) * Bench.Warm(() =>
        {
            for (int repeat = 0; repeat < Repeats; repeat++)
                work();
        });
    }

    private sealed class Image
    {
        public float[] Features { get; set; }
    }

    private sealed class Prediction
    {
        public float[] Score { get; set; }
    }
}
