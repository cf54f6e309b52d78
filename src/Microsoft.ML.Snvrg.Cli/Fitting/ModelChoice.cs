using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Holds the table network against the line.</summary>
internal static class ModelChoice
{
    // A look at more rows or features than these is not quick, and one at fewer rows shows nothing clearly. Chosen by hand.
    private const int MaxLookRows = 5000;
    private const int MaxLookFeatures = 2000;
    private const int MinLookRows = 100;

    /// <summary>The network's loss over the line's, on rows left out of these. Null if there are too few to leave any out.</summary>
    public static Comparison? Compare(Problem problem, Learner learner, int[] rows)
    {
        Split[] splits = SplitPlan.Within(problem, rows, learner.Seed);
        if (splits.Length == 0)
            return null;

        Outcomes line = Outcomes.Join(With(ModelKind.Linear, problem, learner).Try(splits, "Trying a line"));
        Outcomes network = Outcomes.Join(With(ModelKind.Table, problem, learner).Try(splits, "Trying the table network"));
        return Comparison.Of(network, line, splits.SelectMany(split => split.Test).Select(problem.UnitOf), learner.Recipe.Balance);
    }

    /// <summary>
    /// The loss of a network that saw a sample of a split's training rows, over that of the line which was measured on the split.
    /// Null if it was not worth a look: trees take a fraction of the time, and where they fall behind a line there is no curve to find.
    /// </summary>
    public static Comparison? QuickLook(Problem problem, Learner learner, Split split, Measurement measured)
    {
        // FastTreeTweedie falls behind a constant where events are rare, so it shows nothing of the data.
        Outcomes? trees = problem.Rules.Power is not null ? null : Array.Find(measured.Stock, peer => peer.Peer == Peer.Trees).Outcomes;
        if (learner.Recipe.IsNetwork || problem.Rules.Source == SourceKind.Pictures || split.Train.Length < MinLookRows
            || measured.First.Encoded.Width > MaxLookFeatures || trees?.MeanLoss >= measured.Ours.MeanLoss)
            return null;

        int[] rows = [.. split.Train];
        new Random(learner.Seed).Shuffle(rows);

        // The first row of each class goes in, however rare the class is.
        int[] sample = [.. rows.DistinctBy(row => problem.Target.Task == TaskKind.Regression ? 0 : problem.Target.Values[row])
            .Union(rows).Take(MaxLookRows).Order()];
        Outcomes network = With(ModelKind.Table, problem, learner)
            .Try([split with { Train = sample }], "A quick look at the table network (--no-stock skips it)")[0];
        return Comparison.Of(network, measured.Parts[0], split.Test.Select(problem.UnitOf), learner.Recipe.Balance);
    }

    private static Experiment With(ModelKind model, Problem problem, Learner learner) =>
        new(problem, learner with { Recipe = learner.Recipe with { Model = model } });
}
