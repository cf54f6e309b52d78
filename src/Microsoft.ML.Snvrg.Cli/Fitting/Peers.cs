using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>
/// What a result is held against: doing nothing, and ML.NET's usual linear trainer with its defaults on the same features.
/// </summary>
internal static class Peers
{
    // A line that has converged fits its own training rows at least as well as the mean does. The margin is chosen by hand.
    private const double MinRSquared = -0.1;

    public static string BaselineName(TaskKind task) => task == TaskKind.Regression ? "Always the mean" : "Always the commonest class";

    public static string StockName(TaskKind task) => task == TaskKind.Regression ? "SDCA" : "L-BFGS";

    /// <summary>The prediction that ignores the inputs.</summary>
    public static Prediction Baseline(float[] labels, int classes)
    {
        if (classes == 0)
            return new Prediction((float)labels.Average(label => (double)label), []);

        var shares = new float[classes];
        foreach ((float label, int count) in labels.CountBy(label => label))
            shares[(int)label] = (float)count / labels.Length;
        return new Prediction(Array.IndexOf(shares, shares.Max()), shares, Score: 0);
    }

    /// <summary>The stock trainer's predictions, or null if it diverged.</summary>
    public static Prediction[]? Stock(Problem problem, EncodedRows encoded, Split split, bool balance, int seed)
    {
        var ml = new MLContext(seed);
        IDataView train = encoded.Train;
        string? weight = null;
        if (balance)
        {
            weight = $"Weight {Guid.NewGuid()}";
            train = encoded.Transformer.Transform(problem.View(split.Train, ClassWeights(problem.Target, split.Train, weight)));
        }

        // On more threads, SDCA gives another model at each run.
        IEstimator<ITransformer> trainer = problem.Target.Task switch
        {
            TaskKind.Binary => ml.BinaryClassification.Trainers.LbfgsLogisticRegression(exampleWeightColumnName: weight),
            TaskKind.Multiclass => ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy(exampleWeightColumnName: weight),
            _ => ml.Regression.Trainers.Sdca(new SdcaRegressionTrainer.Options { NumberOfThreads = 1 }),
        };
        if (problem.Rules.Source == SourceKind.Pictures)
            trainer = ml.Transforms.NormalizeMinMax(Problem.Features).Append(trainer);

        try
        {
            ITransformer model = trainer.Fit(train);
            return problem.Target.Task == TaskKind.Regression && HasDiverged(problem.Labels(split.Train), model.Transform(train))
                ? null
                : Prediction.Read(model.Transform(encoded.Encode(split.Test)), problem.Target.Task);
        }
        catch (Exception e) when (e is InvalidOperationException or ArgumentException)
        {
            // ML.NET's trainers throw these when their weights overflow.
            return null;
        }
    }

    private static bool HasDiverged(float[] labels, IDataView scored) =>
        !(new Outcomes(labels, Prediction.Read(scored, TaskKind.Regression)).RSquared >= MinRSquared);

    private static ArrayColumn<float> ClassWeights(Target target, int[] train, string name)
    {
        Dictionary<float, int> counts = train.CountBy(row => target.Values[row]).ToDictionary();
        float Weight(float label) => counts.TryGetValue(label, out int count) ? (float)train.Length / counts.Count / count : 0;
        return new(name, NumberDataViewType.Single, Array.ConvertAll(target.Values, Weight));
    }
}
