using Microsoft.ML.Data;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>MNIST with pixels over 255 and L2 = 1/n, to a gap of 1e-3 from a long run.</summary>
internal static class SoftmaxSpeed
{
    public static void Run()
    {
        var data = Bench.Data.Mnist().Train.ScaleColumns([.. Enumerable.Repeat(255f, 784)]);
        var view = Bench.Cached(data.ToMulticlass(new MLContext()));
        (MaximumEntropyModelParameters Model, double Seconds) Ours(float tolerance) =>
            Bench.Time(() => new MLContext(0).MulticlassClassification.Trainers.Snvrg(
            new SnvrgMulticlassTrainer.Options
            {
                Loss = MulticlassLoss.Softmax,
                Penalty = Penalty.None,
                L2Regularization = 1f / data.Count,
                Tolerance = tolerance,
                NumberOfThreads = Bench.Threads,
            })
            .Fit(view).Model);
        (MaximumEntropyModelParameters Model, double Seconds) Theirs(int iterations) =>
            Bench.Time(() => new MLContext(0).MulticlassClassification.Trainers.LbfgsMaximumEntropy(
            new LbfgsMaximumEntropyMulticlassTrainer.Options
            {
                L1Regularization = 0,
                L2Regularization = 1,
                OptimizationTolerance = 1e-12f,
                MaximumNumberOfIterations = iterations,
                NumberOfThreads = Bench.Threads,
            })
            .Fit(view).Model);

        double optimum = Objective(data, Ours(1e-6f).Model);
        bool Reaches(MaximumEntropyModelParameters model) => Objective(data, model) <= optimum * (1 + 1e-3);
        float loosest = 4e-3f;
        while (!Reaches(Ours(loosest).Model))
            loosest /= MathF.Sqrt(2);
        double ours = Bench.Warm(() => Ours(loosest).Seconds), theirs = double.PositiveInfinity;
        int iterations = Bench.Least(
            160,
            count =>
            {
                var (model, seconds) = Theirs(count);
                bool reaches = Reaches(model);
                theirs = reaches ? Math.Min(theirs, seconds) : theirs;
                return reaches;
            },
            () => false).Value;

        Bench.Header("ms to a gap of 1e-3", "Optimum", "SNVRG", "LbfgsMaximumEntropy", "Ratio");
        Bench.Row(
            "MNIST softmax",
            $"{optimum:F6}",
            Bench.Milliseconds(ours),
            $"{Bench.Milliseconds(theirs)} ({iterations} iterations)",
            $"{theirs / ours:F1}×");
    }

    private static double Objective(Dataset data, MaximumEntropyModelParameters model)
    {
        VBuffer<float>[] buffers = null;
        model.GetWeights(ref buffers, out _);
        float[][] weights = [.. buffers.Select(buffer => buffer.DenseValues().ToArray())];
        float[] biases = [.. model.GetBiases()];
        double loss = Enumerable.Range(0, data.Count).AsParallel().Sum(i =>
        {
            double[] scores = [.. weights.Select((w, c) => biases[c] + LogisticProblem.Dot(data.Rows[i], w))];
            return Math.Log(scores.Sum(Math.Exp)) - scores[(int)data.Labels[i]];
        });
        return (loss + (weights.Sum(w => w.Sum(weight => (double)weight * weight)) / 2)) / data.Count;
    }
}
