using System.Globalization;
using Microsoft.ML.Data;
using static TorchSharp.torch;

namespace Microsoft.ML.Snvrg.Benchmarks.Gpu;

/// <summary>
/// Checks a GPU against the CPU, and times both, on data that it makes itself. Each default fit must be about as accurate on held-out
/// rows. Fits that should give the same model, because they are convex or take a few given steps, must also have the same scores.
/// </summary>
internal static class GpuCheck
{
    private const int Side = 28;
    private const int Classes = 10;

    // Chosen by hand: well above rounding and the spread between seeds, and far below what a wrong kernel does.
    private const double MaxRelativeDifference = 0.05;
    private const double MaxErrorDifference = 0.03;

    /// <summary>The argument is the device's number, 0 by default, or "stand-in" to run the GPU's code on the CPU.</summary>
    public static void Run(string[] args)
    {
        bool standsIn = args is ["stand-in"];
        int device = standsIn ? Operations.StandIn : int.Parse(args.FirstOrDefault("0"), CultureInfo.InvariantCulture);
        if (Engines.TorchPackage.Load("This benchmark").Absence(device) is { } absence)
            throw new InvalidDataException(
                $"{absence} Build this program with -p:TorchSharpPackage=TorchSharp-cuda-linux or TorchSharp-cuda-windows.");

        int rows = standsIn ? 2_000 : 60_000;
        var images = Draw(rows, Side * Side, valuesPerRow: Side * Side, noise: 4);
        var table = Draw(5 * rows, width: 100, valuesPerRow: 100, noise: 4);
        var words = Draw(5 * rows, width: 5_000, valuesPerRow: 50, noise: 1.5f);
        static SnvrgMulticlassTrainer.Options Convex() =>
            new() { Loss = MulticlassLoss.Softmax, Penalty = Penalty.None, L2Regularization = 1e-3f, Tolerance = 1e-5f };
        static SnvrgNetworkTrainer.Options FewSteps(Network network) =>
            new()
            {
                Network = network,
                Schedule = Schedule.Geometric(64, 2),
                StepRule = StepRule.Sgd,
                StepSize = 0.002f,
                MaximumNumberOfPasses = 1,
                PrintWarnings = false,
            };

        Bench.Header(
            "Fit", "CPU, s", "GPU, s", "CPU error, %", "GPU error, %", "Difference in the scores, over their change in training", "Agree");
        bool[] agreements =
        [
            Compare("LeNet, a few steps", images.Take(1_000), device, () => FewSteps(Network.LeNet(1, Side, Side)), sameModel: true),
            Compare("ResNet, a few steps", images.Take(1_000), device, () => FewSteps(Network.ResNet(1, Side, Side)), sameModel: true),
            Compare("Softmax, dense rows", table, device, Convex, sameModel: true),
            Compare("Softmax, sparse rows", words, device, Convex, sameModel: true),
            Compare(
                "LeNet, the defaults",
                images,
                device,
                () => new SnvrgNetworkTrainer.Options { Network = Network.LeNet(1, Side, Side) },
                sameModel: false),
            Compare(
                "A module, the defaults",
                table.Take(rows),
                device,
                () => new SnvrgNetworkTrainer.Options { Module = TorchModule.From<Perceptron>() },
                sameModel: false),
        ];
        if (agreements.Contains(false))
            throw new InvalidDataException("The GPU and the CPU disagree.");
    }

    private static bool Compare(string name, Dataset data, int device, Func<SnvrgOptions> options, bool sameModel)
    {
        var (train, test) = data.Split(trainFraction: 0.8);
        var cpu = Fit(train, test, gpuDeviceId: null, options());
        var gpu = Fit(train, test, device, options());
        double difference = sameModel
            ? Distance(cpu.Scores, gpu.Scores) / Distance(cpu.Scores, UntrainedScores(train, test, options()))
            : 0;
        bool agree = sameModel ? difference <= MaxRelativeDifference : gpu.Error <= cpu.Error + MaxErrorDifference;
        Bench.Row(
            name,
            $"{cpu.Seconds:F2}",
            $"{gpu.Seconds:F2}",
            $"{100 * cpu.Error:F1}",
            $"{100 * gpu.Error:F1}",
            sameModel ? $"{difference:G2}" : "",
            agree ? "yes" : "NO");
        return agree;
    }

    private static double Distance(float[] left, float[] right) => Math.Sqrt(left.Zip(right, (x, y) => Math.Pow(x - y, 2)).Sum());

    /// <summary>A few steps change a network so little that two models would look alike even if one had wrong gradients.</summary>
    private static float[] UntrainedScores(Dataset train, Dataset test, SnvrgOptions options)
    {
        options.StepSize = 1e-12f;
        options.MaximumNumberOfPasses = 1;
        options.PrintWarnings = false;
        return Fit(train, test, gpuDeviceId: null, options).Scores;
    }

    private static (float[] Scores, double Error, double Seconds) Fit(Dataset train, Dataset test, int? gpuDeviceId, SnvrgOptions options)
    {
        var ml = new MLContext(0) { GpuDeviceId = gpuDeviceId, FallbackToCpu = false };
        var trainers = ml.MulticlassClassification.Trainers;
        IEstimator<ITransformer> trainer = options is SnvrgNetworkTrainer.Options network
            ? trainers.SnvrgNetwork(network)
            : trainers.Snvrg((SnvrgMulticlassTrainer.Options)options);
        var view = Bench.Cached(train.ToMulticlass(ml));
        var (model, seconds) = Bench.Time(() => trainer.Fit(view));
        var scored = model.Transform(test.ToMulticlass(ml));
        return ([.. scored.GetColumn<float[]>("Score").SelectMany(row => row)], 1
            - ml.MulticlassClassification.Evaluate(scored).MicroAccuracy, seconds);
    }

    /// <summary>Each row is its class's pattern under uniform noise, in all columns or in some that are drawn for it.</summary>
    private static Dataset Draw(int rows, int width, int valuesPerRow, float noise)
    {
        var random = new Random(0);
        float Uniform() => (2 * random.NextSingle()) - 1;

        // A pattern is constant over short runs of columns, as a picture is.
        const int Run = 7;
        float[][] patterns =
            [.. Enumerable.Range(0, Classes).Select(_ => Enumerable.Range(0, (width / Run) + 1).Select(_ => Uniform()).ToArray())];
        int gap = width / valuesPerRow;
        VBuffer<float> Row(int row)
        {
            int[] columns = [.. Enumerable.Range(0, valuesPerRow).Select(i => (i * gap) + random.Next(gap))];
            float[] values = Array.ConvertAll(columns, column => patterns[row % Classes][column / Run] + (noise * Uniform()));
            return gap == 1 ? new VBuffer<float>(width, values) : new VBuffer<float>(width, valuesPerRow, values, columns);
        }

        return new Dataset(
            [.. Enumerable.Range(0, rows).Select(Row)], [.. Enumerable.Range(0, rows).Select(row => (float)(row % Classes))], width);
    }

    internal sealed class Perceptron : ITorchModuleFactory
    {
        public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) =>
            nn.Sequential(nn.Linear(inputWidth, 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Dropout(0.1), nn.Linear(64, outputs));
    }
}
