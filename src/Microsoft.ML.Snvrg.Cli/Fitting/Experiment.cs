using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>A predictor with its encoder, and the rows that it was given, in their order.</summary>
internal sealed record TrainedModel(EncodedRows Encoded, Fitted Fitted, int[] Rows);

/// <summary>How well a recipe does on rows that it has not seen, beside the peers.</summary>
/// <param name="Rows">The rows that were predicted, in the order of the outcomes.</param>
/// <param name="Ours">SNVRG's outcomes.</param>
/// <param name="Stock">The stock trainer's, unless it diverged or was not run.</param>
/// <param name="Baseline">Those of doing nothing.</param>
/// <param name="First">The model of the first split.</param>
internal sealed record Measurement(int[] Rows, Outcomes Ours, Outcomes? Stock, Outcomes Baseline, TrainedModel First);

/// <summary>Trains a recipe on parts of a problem.</summary>
internal sealed class Experiment(Problem problem, Learner learner)
{
    // A CNN keeps this share of its rows to choose its best pass by, if that makes a hundred or more. Chosen by hand.
    private const double ValidationShare = 0.1;
    private const int MinRowsToValidate = 1000;

    private readonly MLContext _ml = new(learner.Seed);

    public Measurement Measure(Split[] splits, bool withStock)
    {
        TrainedModel? first = null;
        List<Outcomes> ours = [], stock = [], baseline = [];
        foreach ((int index, Split split) in splits.Index())
        {
            TrainedModel model = Train(split.Train, splits.Length > 1 ? $"Fold {index + 1} of {splits.Length}" : "Training");
            first ??= model;

            float[] labels = problem.Labels(split.Test);
            Prediction constant = Peers.Baseline(problem.Labels(split.Train), problem.Target.Classes.Length);
            ours.Add(new(labels, Prediction.Read(model.Fitted.Predictor.Transform(model.Encoded.Encode(split.Test)), problem.Target.Task)));
            baseline.Add(new(labels, [.. labels.Select(_ => constant)]));
            string title = $"{Peers.StockName(problem.Target.Task)}, for comparison (--no-stock skips it)";
            Prediction[]? Stock() => Peers.Stock(problem, model.Encoded, split, learner.Recipe.Balance, learner.Seed);
            if (withStock && ProgressBar.Run(title, _ => Stock()) is Prediction[] predictions)
                stock.Add(new(labels, predictions));
            learner.Cancellation.ThrowIfCancellationRequested();
        }

        return new Measurement(
            [.. splits.SelectMany(split => split.Test)], Outcomes.Join(ours), stock.Count == splits.Length ? Outcomes.Join(stock) : null,
            Outcomes.Join(baseline), first!);
    }

    public TrainedModel Train(int[] rows, string title)
    {
        var encoded = new EncodedRows(_ml, problem, rows);
        if (!learner.Recipe.NeedsPictures || rows.Length < MinRowsToValidate)
            return new TrainedModel(encoded, (learner with { Title = title }).Fit(encoded.Train), rows);

        Split inner = problem.HoldOut(rows, ValidationShare, learner.Seed);
        return new TrainedModel(
            encoded,
            (learner with { Title = title, Validation = encoded.Encode(inner.Test) }).Fit(encoded.Encode(inner.Train)),
            inner.Train);
    }

    /// <summary>
    /// A run with the held-out loss at each report. A linear model or an MLP is trained again for it, since a trainer that is
    /// shown the held-out rows returns the model that does best on them, which would flatter the metrics.
    /// </summary>
    public TrainingReport Curve(TrainedModel model, Split split)
    {
        if (learner.Recipe.Model is not (ModelKind.Linear or ModelKind.Mlp))
            return model.Fitted.Report;

        Recipe same = learner.Recipe with { WeightDecay = (float?)model.Fitted.Report.WeightDecay };
        return (learner with { Recipe = same, Title = "Learning curve", Validation = model.Encoded.Encode(split.Test) })
            .Fit(model.Encoded.Train).Report;
    }
}
