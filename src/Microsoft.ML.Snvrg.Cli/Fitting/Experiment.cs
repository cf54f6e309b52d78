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

            IDataView test = model.Encoded.Encode(split.Test);
            ours.Add(Outcomes.Of(problem, split.Test, model.Fitted.Predictor.Transform(test)));
            baseline.Add(Peers.Baseline(problem, split.Train, ours[^1]));
            foreach ((Peer peer, List<Outcomes> parts) in stock)
            {
                string title = $"{Peers.Name(peer, problem.Target.Task, ours[^1].Yardstick)}, for comparison (--no-stock skips it)";
                ITransformer? Fit() => Peers.Fit(peer, problem, model.Encoded, split.Train, learner.Recipe.Balance, learner.Seed);
                if (ProgressBar.Run(title, _ => Fit()) is ITransformer fitted)
                    parts.Add(Outcomes.Of(problem, split.Test, fitted.Transform(test)));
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

    /// <summary>SNVRG's outcomes alone, in each split.</summary>
    public Outcomes[] Try(Split[] splits, string title) => Array.ConvertAll(splits, split =>
        Outcomes.Of(problem, split.Test, Train(split.Train, title).Whole.Transform(problem.View(split.Test))));

    public TrainedModel Train(int[] rows, string title)
    {
        var encoded = new EncodedRows(_ml, problem, rows);
        return new TrainedModel(encoded, TrainerMessages.Fit(learner with { Title = title }, problem, encoded), rows);
    }
}
