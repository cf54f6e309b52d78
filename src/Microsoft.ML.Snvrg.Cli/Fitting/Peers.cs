using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>A kind of stock trainer.</summary>
internal enum Peer
{
    Line,
    Trees,
}

/// <summary>What a result is held against: doing nothing, and ML.NET's usual trainers with their defaults on the same features.</summary>
internal static class Peers
{
    // A line that has converged fits its own training rows at least as well as the mean does. The margin is chosen by hand.
    private const double MinRSquared = -0.1;

    // Trees search every feature at each split, for each class, and a leaf needs ten rows. Chosen by hand, to keep them quick and fair.
    private const int MaxTreeFeatures = 2000;
    private const int MaxTreeClasses = 12;
    private const int MinTreeRows = 50;

    public static string BaselineName(TaskKind task) => task == TaskKind.Regression ? "Always the mean" : "Always the commonest class";

    public static string Name(Peer peer, TaskKind task) =>
        peer == Peer.Trees ? "FastTree" : task == TaskKind.Regression ? "SDCA" : "L-BFGS";

    public static Peer[] For(Problem problem, EncodedRows encoded) =>
        problem.Rules.Source != SourceKind.Pictures && problem.TrainingRows.Length >= MinTreeRows
        && problem.Target.Classes.Length <= MaxTreeClasses && encoded.Width <= MaxTreeFeatures
            ? [Peer.Line, Peer.Trees]
            : [Peer.Line];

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

    /// <summary>A stock trainer's model, or null if it diverged.</summary>
    public static ITransformer? Fit(Peer peer, Problem problem, EncodedRows encoded, int[] rows, bool balance, int seed)
    {
        var ml = new MLContext(seed);
        IDataView train = encoded.Train;
        string? weight = null;
        if (balance)
        {
            weight = $"Weight {Guid.NewGuid()}";
            train = encoded.Transformer.Transform(problem.View(rows, ClassWeights(problem.Target, rows, weight)));
        }

        // On more threads, SDCA gives another model at each run.
        IEstimator<ITransformer> trainer = (peer, problem.Target.Task) switch
        {
            (Peer.Trees, TaskKind.Binary) => ml.BinaryClassification.Trainers.FastTree(exampleWeightColumnName: weight),
            (Peer.Trees, TaskKind.Multiclass) =>
                ml.MulticlassClassification.Trainers.OneVersusAll(
                    ml.BinaryClassification.Trainers.FastTree(exampleWeightColumnName: weight)),
            (Peer.Trees, _) => ml.Regression.Trainers.FastTree(),
            (_, TaskKind.Binary) => ml.BinaryClassification.Trainers.LbfgsLogisticRegression(exampleWeightColumnName: weight),
            (_, TaskKind.Multiclass) => ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy(exampleWeightColumnName: weight),
            _ => ml.Regression.Trainers.Sdca(new SdcaRegressionTrainer.Options { NumberOfThreads = 1 }),
        };
        if (problem.Rules.Source == SourceKind.Pictures)
            trainer = ml.Transforms.NormalizeMinMax(Problem.Features).Append(trainer);

        try
        {
            ITransformer model = trainer.Fit(train);
            return problem.Target.Task == TaskKind.Regression && HasDiverged(problem.Labels(rows), model.Transform(train)) ? null : model;
        }
        catch (Exception e) when (e is InvalidOperationException or ArgumentException or DllNotFoundException
            && e.GetBaseException() is not OutOfMemoryException)
        {
            // ML.NET's trainers throw these when their weights overflow, or their native library is not built for this processor.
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
