using Microsoft.ML.Data;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The whole of <c>FitPath</c> on made-up regressions, beside glmnet at the same strengths.</summary>
internal static class PathSpeed
{
    private const double Correlation = 0.7;
    private const int TrueWeights = 20;

    // A normal column's scale, which a chosen strength multiplies, is √(π/2) standard deviations.
    private static readonly double NormalScale = Math.Sqrt(Math.PI / 2);

    public static void Run(string[] filters)
    {
        Bench.Header(
            "ms for a path", "Models", "Features in the last", "Lasso", "glmnet", "Ratio", "MCP / lasso", "Worst objective over glmnet's");
        foreach (var (name, rows, width, range) in new[] { ("wide", 1000, 10_000, 0.01), ("tall", 20_000, 500, 0.001) }.Where(shape =>
            filters.Length == 0 || filters.Contains(shape.Item1)))
        {
            var data = Correlated(rows, width);
            var view = Bench.Cached(data.ToRegression(new MLContext()));
            double first = Compare($"{rows:N0} × {width:N0}, defaults", data, view, lastStrength: null);
            Compare($"{rows:N0} × {width:N0}, 100 models down to {range} of the first λ", data, view, (float)(range * first));
        }
    }

    /// <summary>Normal columns, each correlated with its neighbours, and a label that is a few of them plus as much noise as one.</summary>
    public static Dataset Correlated(int rows, int width)
    {
        var random = new Random(0);
        double Normal() => Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());
        var features = new VBuffer<float>[rows];
        float[] labels = new float[rows];
        for (int i = 0; i < rows; i++)
        {
            float[] row = new float[width];
            for (int j = 0; j < width; j++)
                row[j] = (float)(j == 0 ? Normal() : (Correlation * row[j - 1]) + (Math.Sqrt(1 - (Correlation * Correlation)) * Normal()));
            features[i] = new VBuffer<float>(width, row);
            labels[i] =
                (float)(Normal() + Enumerable.Range(0, TrueWeights).Sum(k => (k % 2 == 0 ? 1 : -1) * row[k * (width / TrueWeights)]));
        }

        return new Dataset(features, labels, width);
    }

    /// <summary>
    /// With a last strength, the objective is exactly glmnet's. Without one, everything but the penalty is left to the trainer.
    /// </summary>
    public static PenaltyPath<RegressionPredictionTransformer<LinearRegressionModelParameters>> Fit(
        IDataView view, Penalty penalty, float? lastStrength, int threads = Bench.Threads)
    {
        var options = new SnvrgRegressionTrainer.Options { Penalty = penalty, NumberOfThreads = threads };
        if (lastStrength is null)
            return new MLContext(0).Regression.Trainers.Snvrg(options).FitPath(view);

        options.Loss = RegressionLoss.Squared;
        options.L2Regularization = 0;
        options.PenaltyStrength = lastStrength;
        return new MLContext(0).Regression.Trainers.Snvrg(options).FitPath(view, length: 100);
    }

    /// <summary>Prints a row, and returns the first strength in glmnet's terms.</summary>
    private static double Compare(string name, Dataset data, IDataView view, float? lastStrength)
    {
        var points = Fit(view, Penalty.L1, lastStrength).Points;
        double[] strengths = [.. points.Select(point => point.PenaltyStrength * (lastStrength is null ? NormalScale : 1))];
        double lasso = Bench.Warm(() => { Fit(view, Penalty.L1, lastStrength); });
        double mcp = Bench.Warm(() => { Fit(view, Penalty.Mcp, lastStrength); });
        string[] peer = ["not run", "", ""];
        if (ScriptPeer.Run("Rscript", "glmnet.R", data, strengths) is [[double seconds], var objectives])
        {
            double worst = objectives.Select((theirs, k) => Objective(data, points[k].Model.Model, strengths[k]) / theirs).Max();
            peer = [Bench.Milliseconds(seconds), $"{seconds / lasso:F1}×", $"{worst:F4}"];
        }

        Bench.Row(
            name,
            $"{points.Count}",
            $"{points[^1].FeaturesUsed}",
            Bench.Milliseconds(lasso),
            peer[0],
            peer[1],
            $"{mcp / lasso:F1}×",
            peer[2]);
        return strengths[0];
    }

    private static double Objective(Dataset data, LinearRegressionModelParameters model, double strength)
    {
        float[] weights = [.. model.Weights];
        double squares = Enumerable.Range(0, data.Count).Average(i =>
            Math.Pow(LogisticProblem.Dot(data.Rows[i], weights) + model.Bias - data.Labels[i], 2));
        return (squares / 2) + (strength * weights.Sum(weight => Math.Abs((double)weight)));
    }
}
