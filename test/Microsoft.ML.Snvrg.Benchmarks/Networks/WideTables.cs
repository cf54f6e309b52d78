using System.Numerics.Tensors;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Benchmarks.Linear;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>The default MLP on data so wide that it could memorise the rows, beside the default linear model.</summary>
internal static class WideTables
{
    /// <summary>The standard deviation of a made-up row's log-odds. The best possible error is then about 25%.</summary>
    private const double LogOddsDeviation = 1.7;

    private const int MadeUpTestRows = 10_000;

    public static void Run(string[] filters)
    {
        (string Name, Func<(Dataset Train, Dataset Test)> Read)[] sets =
        [
            ("reuters", Bench.Data.Reuters),
            ("news20", () => TextData.News20(0)),
            ("news20, 2,000 rows", () => Trimmed(TextData.News20(0), rows: 2000)),
            ("reuters, 20% of the training labels flipped", () => Flipped(Bench.Data.Reuters(), share: 0.2)),
            ("SMS, 20% of the training labels flipped", () => Flipped(TextData.Sms(0), share: 0.2)),
            ("Made up, dense, 10,000 × 768", () => MadeUp(10_000, 768)),
            ("Made up, dense, 70,000 × 200", () => MadeUp(70_000, 200)),
            ("Made up, dense, 150,000 × 200", () => MadeUp(150_000, 200)),
        ];
        Bench.Header("Test error % / log-loss / AUC", "Default MLP", "Seconds", "Default linear model");
        foreach (var (name, read) in sets.Where(set => filters.Length == 0 || filters.Any(set.Name.Contains)))
        {
            var (train, test) = read();
            var view = DefaultSpeed.CachedView(train);
            Quality QualityOf(ITransformer model) => Quality.Of(new MLContext(), model.Transform(DefaultSpeed.CachedView(test)));
            var (network, seconds) = Bench.Time(() => Mlp(train).Fit(view));
            Bench.Row(name, $"{QualityOf(network)}", $"{seconds:F1}", $"{QualityOf(DefaultSpeed.Ours(train).Fit(view))}");
        }
    }

    private static IEstimator<ITransformer> Mlp(Dataset data) => data.Classes.Count == 2
        ? new MLContext(0).BinaryClassification.Trainers
            .SnvrgNetwork(new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(), NumberOfThreads = Bench.Threads })
        : new MLContext(0).MulticlassClassification.Trainers
            .SnvrgNetwork(new SnvrgNetworkTrainer.Options { Network = Network.Mlp(), NumberOfThreads = Bench.Threads });

    private static (Dataset, Dataset) Trimmed((Dataset Train, Dataset Test) data, int rows) => (data.Train.Take(rows), data.Test);

    private static (Dataset, Dataset) Flipped((Dataset Train, Dataset Test) data, double share) =>
        (data.Train.FlipLabels(share), data.Test);

    /// <summary>Uniform features, and labels drawn from a logistic model of them.</summary>
    private static (Dataset, Dataset) MadeUp(int rows, int width)
    {
        // A seeded Random makes each number from two recent ones, and a network would learn to predict the label's draw.
        var random = new SplitMix(1);
        float[] Standardized() => [.. Enumerable.Range(0, width).Select(_ => (float)(Math.Sqrt(12) * (random.NextDouble() - 0.5)))];
        float[] weights = Standardized();
        return (Draw(rows), Draw(MadeUpTestRows));

        Dataset Draw(int count)
        {
            VBuffer<float>[] features = [.. Enumerable.Range(0, count).Select(_ => new VBuffer<float>(width, Standardized()))];
            double LogOdds(VBuffer<float> row) => LogOddsDeviation * TensorPrimitives.Dot(row.GetValues(), weights) / Math.Sqrt(width);
            return new Dataset(
                features, Array.ConvertAll(features, row => random.NextDouble() < 1 / (1 + Math.Exp(-LogOdds(row))) ? 1f : 0), width);
        }
    }
}
