using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>A predictor with its encoder, and the rows that it was given, in their order.</summary>
internal sealed record TrainedModel(EncodedRows Encoded, Fitted Fitted, int[] Rows)
{
    /// <summary>From a problem's inputs to the scores.</summary>
    public ITransformer Whole => Encoded.Transformer.Append(Fitted.Predictor);
}

/// <summary>How well a recipe does on rows that it has not seen, beside the peers.</summary>
/// <param name="Rows">The rows that were predicted, in the order of the outcomes.</param>
/// <param name="Parts">SNVRG's outcomes in each split.</param>
/// <param name="Stock">Those of the stock trainers that were run, or null for one that diverged.</param>
/// <param name="Baseline">Those of doing nothing.</param>
/// <param name="First">The model of the first split.</param>
internal sealed record Measurement(
    int[] Rows, Outcomes[] Parts, (Peer Peer, Outcomes? Outcomes)[] Stock, Outcomes Baseline, TrainedModel First)
{
    public Outcomes Ours { get; } = Outcomes.Join(Parts);
}

/// <summary>Trains a recipe on parts of a problem.</summary>
internal sealed class Experiment(Problem problem, Learner learner)
{
    private readonly MLContext _ml = new(learner.Seed);

    public Measurement Measure(Split[] splits, bool withStock)
    {
        TrainedModel? first = null;
        List<Outcomes> ours = [], baseline = [];
        Dictionary<Peer, List<Outcomes>> stock = [];
        foreach ((int index, Split split) in splits.Index())
        {
            TrainedModel model = Train(split.Train, splits.Length > 1 ? $"Fold {index + 1} of {splits.Length}" : "Training");
            if (first is null && withStock)
                stock = Peers.For(problem, model.Encoded).ToDictionary(peer => peer, _ => new List<Outcomes>());
            first ??= model;

            float[] labels = problem.Labels(split.Test);
            IDataView test = model.Encoded.Encode(split.Test);
            Prediction constant = Peers.Baseline(problem.Labels(split.Train), problem.Target.Classes.Length);
            ours.Add(new(labels, Prediction.Read(model.Fitted.Predictor.Transform(test), problem.Target.Task)));
            baseline.Add(new(labels, [.. labels.Select(_ => constant)]));
            foreach ((Peer peer, List<Outcomes> parts) in stock)
            {
                string title = $"{Peers.Name(peer, problem.Target.Task)}, for comparison (--no-stock skips it)";
                ITransformer? Fit() => Peers.Fit(peer, problem, model.Encoded, split.Train, learner.Recipe.Balance, learner.Seed);
                if (ProgressBar.Run(title, _ => Fit()) is ITransformer fitted)
                    parts.Add(new(labels, Prediction.Read(fitted.Transform(test), problem.Target.Task)));
                learner.Cancellation.ThrowIfCancellationRequested();
            }
        }

        return new Measurement(
            [.. splits.SelectMany(split => split.Test)],
            [.. ours],
            [.. stock.Select(pair => (pair.Key, pair.Value.Count == splits.Length ? Outcomes.Join(pair.Value) : null))],
            Outcomes.Join(baseline),
            first!);
    }

    public TrainedModel Train(int[] rows, string title)
    {
        var encoded = new EncodedRows(_ml, problem, rows);
        return new TrainedModel(encoded, TrainerMessages.Fit(learner with { Title = title }, problem, encoded), rows);
    }
}
