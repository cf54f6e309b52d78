using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Trainers;
using Microsoft.ML.Trainers.FastTree;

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

    // The stock line minimises another power's deviance, so it may well fit worse than a constant, but not this much. Chosen by hand.
    private const double MaxDevianceRatio = 10;

    // Trees search every feature at each split, for each class, and a leaf needs ten rows. Chosen by hand, to keep them quick and fair.
    private const int MaxTreeFeatures = 2000;
    private const int MaxTreeClasses = 12;
    private const int MinTreeRows = 50;

    // No column of a user's starts with a space.
    private const string RateColumn = " Rate";

    public static string BaselineName(TaskKind task, Outcomes baseline) =>
        task != TaskKind.Regression ? "Always the commonest class"
        : baseline.Yardstick.Quantile is not null ? "Always the quantile"
        : baseline.Predictions.Any(prediction => prediction.Exposure != 1) ? "Always the mean rate"
        : "Always the mean";

    public static string Name(Peer peer, TaskKind task, Yardstick yardstick = default) => yardstick.Power is not null
        ? peer == Peer.Trees ? "FastTreeTweedie" : "L-BFGS Poisson"
        : peer == Peer.Trees ? "FastTree" : task == TaskKind.Regression ? "SDCA" : "L-BFGS";

    /// <summary>No stock trainer fits a quantile.</summary>
    public static Peer[] For(Problem problem, EncodedRows encoded) =>
        problem.Rules.Quantile is not null ? []
        : problem.Rules.Source != SourceKind.Pictures && problem.TrainingRows.Length >= MinTreeRows
            && problem.Target.Classes.Length <= MaxTreeClasses && encoded.Width <= MaxTreeFeatures ? [Peer.Line, Peer.Trees]
        : [Peer.Line];

    /// <summary>The outcomes of ignoring the inputs, with the constant that suits a split's training rows.</summary>
    public static Outcomes Baseline(Problem problem, int[] train, Outcomes test) => Baseline(
        Outcomes.Of(problem, train, Array.ConvertAll(train, row => new Prediction(0, [], Exposure: problem.Exposures?[row] ?? 1))),
        test,
        problem.Target.Classes.Length);

    /// <summary>Of the predictions that it is given, it reads only the exposures.</summary>
    public static Outcomes Baseline(Outcomes train, Outcomes test, int classes)
    {
        Prediction constant;
        if (classes > 0)
        {
            float[] shares =
                [.. Enumerable.Range(0, classes).Select(index => (float)train.Mean(row => train.Labels[row] == index ? 1 : 0))];
            constant = new Prediction(Array.IndexOf(shares, shares.Max()), shares, Score: 0);
        }
        else
        {
            double amount = test.Yardstick.Quantile is float level
                ? train.Quantile(row => train.Labels[row], level)
                : train.Mean(row => train.Labels[row]) / train.Mean(row => train.Predictions[row].Exposure);
            constant = new Prediction((float)amount, []);
        }

        return test with { Predictions = Array.ConvertAll(test.Predictions, prediction => constant.Over(prediction.Exposure)) };
    }

    /// <summary>A stock trainer's model, or null if it diverged.</summary>
    public static ITransformer? Fit(Peer peer, Problem problem, EncodedRows encoded, int[] rows, bool balance, int seed)
    {
        var ml = new MLContext(seed);
        IDataView train = encoded.Train;
        string? weight = null;
        if (balance || problem.Weights is not null || problem.Rules.Power is not null)
        {
            // ML.NET's trainers know no exposure, so they get the rate for a label and the exposure in the weight, which is the same fit.
            weight = Problem.WeightColumn;
            float[] rates = [.. problem.Target.Values.Select((label, row) => label / (problem.Exposures?[row] ?? 1))];
            float[] weights = Weights(problem, rows, balance);

            // SDCA multiplies its step by a row's weight, and so overshoots under weights above 1.
            float unit = peer == Peer.Line && problem.Rules is { Task: TaskKind.Regression, Power: null } ? weights.Max() : 1;
            train = encoded.Transformer.Transform(problem.View(
                rows,
                new ArrayColumn<float>(weight, NumberDataViewType.Single, Array.ConvertAll(weights, own => own / unit)),
                new ArrayColumn<float>(RateColumn, NumberDataViewType.Single, rates)));
        }

        // On more threads, SDCA gives another model at each run.
        IEstimator<ITransformer> trainer = (peer, problem.Target.Task) switch
        {
            (Peer.Trees, _) when problem.Rules.Power is float power => ml.Regression.Trainers.FastTreeTweedie(
                new FastTreeTweedieTrainer.Options { LabelColumnName = RateColumn, ExampleWeightColumnName = weight, Index = power }),
            _ when problem.Rules.Power is not null =>
                ml.Regression.Trainers.LbfgsPoissonRegression(RateColumn, exampleWeightColumnName: weight),
            (Peer.Trees, TaskKind.Binary) => ml.BinaryClassification.Trainers.FastTree(exampleWeightColumnName: weight),
            (Peer.Trees, TaskKind.Multiclass) =>
                ml.MulticlassClassification.Trainers.OneVersusAll(
                    ml.BinaryClassification.Trainers.FastTree(exampleWeightColumnName: weight)),
            (Peer.Trees, _) => ml.Regression.Trainers.FastTree(exampleWeightColumnName: weight),
            (_, TaskKind.Binary) => ml.BinaryClassification.Trainers.LbfgsLogisticRegression(exampleWeightColumnName: weight),
            (_, TaskKind.Multiclass) => ml.MulticlassClassification.Trainers.LbfgsMaximumEntropy(exampleWeightColumnName: weight),
            _ => ml.Regression.Trainers.Sdca(new SdcaRegressionTrainer.Options { NumberOfThreads = 1, ExampleWeightColumnName = weight }),
        };
        if (problem.Rules.Source == SourceKind.Pictures)
            trainer = ml.Transforms.NormalizeMinMax(Problem.Features).Append(trainer);

        try
        {
            ITransformer model = trainer.Fit(train);
            return problem.Target.Task == TaskKind.Regression && HasDiverged(Outcomes.Of(problem, rows, model.Transform(train)))
                ? null
                : model;
        }
        catch (Exception e) when (e is InvalidOperationException or ArgumentException or DllNotFoundException
            && e.GetBaseException() is not OutOfMemoryException)
        {
            // ML.NET's trainers throw these when their weights overflow, or their native library is not built for this processor.
            return null;
        }
    }

    private static bool HasDiverged(Outcomes fitted) => fitted.Yardstick.IsSquared
        ? !(fitted.RSquared >= MinRSquared)
        : !(fitted.MeanLoss <= MaxDevianceRatio * Baseline(fitted, fitted, classes: 0).MeanLoss);

    /// <summary>They have a mean of 1, since the stock trainers' defaults are meant for that.</summary>
    private static float[] Weights(Problem problem, int[] train, bool balance)
    {
        float[] labels = problem.Target.Values;
        double Own(int row) => (double)(problem.Weights?[row] ?? 1) * (problem.Exposures?[row] ?? 1);
        float Kind(int row) => balance ? labels[row] : 0;
        Dictionary<float, double> totals = train.GroupBy(Kind).ToDictionary(rows => rows.Key, rows => rows.Sum(Own));
        var weights = new float[labels.Length];
        Array.ForEach(train, row => weights[row] = (float)(Own(row) * train.Length / totals.Count / totals[Kind(row)]));
        return weights;
    }
}
