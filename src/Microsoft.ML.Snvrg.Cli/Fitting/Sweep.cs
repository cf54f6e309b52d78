using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>
/// A recipe and its cross-validated loss: <see cref="Outcomes.MeanLoss"/>, with the classes balanced if the recipe has them so.
/// </summary>
internal sealed record Trial(int Number, Recipe Recipe, double Loss);

/// <summary>Tries recipes at random until the time is up. The ranges that it draws from are chosen by hand.</summary>
internal sealed class Sweep(Problem problem, Learner learner)
{
    private const int MaxTrials = 200;
    private const float MinL2 = 1e-7f;
    private const float MaxL2 = 1;
    private const float MinWeightDecay = 1e-3f;
    private const float MaxWeightDecay = 3;

    private static readonly int[][] HiddenSizes = [[16], [64], [256], [32, 32], [128, 64], [256, 128]];
    private static readonly Penalty[] SparsePenalties = [Penalty.L1, Penalty.Mcp, Penalty.Scad, Penalty.LogSum];

    /// <summary>The trials that finished, best first. The first to run is the recipe as given.</summary>
    public Trial[] Run(Split[] folds, TimeSpan limit) => ProgressBar.Run("Sweep", update =>
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(learner.Cancellation);
        deadline.CancelAfter(limit);
        long start = TimeProvider.System.GetTimestamp();

        var ml = new MLContext(learner.Seed);
        var data = folds.Select(fold => new Lazy<(EncodedRows Encoded, IDataView Test)>(() =>
        {
            var encoded = new EncodedRows(ml, problem, fold.Train);
            return (encoded, encoded.Encode(fold.Test));
        })).ToArray();
        double Measure(Recipe recipe) => Loss(Outcomes.Join([.. folds.Zip(data, (fold, rows) =>
        {
            Fitted fitted = TrainerMessages.Fit(
                learner with { Recipe = recipe, Cancellation = deadline.Token }, problem, rows.Value.Encoded);
            return Outcomes.Of(problem, fold.Test, fitted.Predictor.Transform(rows.Value.Test));
        })]));

        var random = new Random(learner.Seed);
        List<Trial> trials = [];
        try
        {
            foreach (Recipe recipe in Enumerable.Range(0, MaxTrials).Select(number => number == 0 ? learner.Recipe : Draw(random))
                .DistinctBy(recipe => recipe.Settings()))
            {
                trials.Add(new Trial(trials.Count + 1, recipe, Measure(recipe)));
                update(
                    Math.Min(1, TimeProvider.System.GetElapsedTime(start) / limit),
                    $"trial {trials.Count}, best loss {trials.Min(trial => trial.Loss):G4}");
            }
        }
        catch (OperationCanceledException) when (!learner.Cancellation.IsCancellationRequested)
        {
            // The time is up, and the trial that was running does not count.
        }

        return trials.OrderBy(trial => double.IsNaN(trial.Loss)).ThenBy(trial => trial.Loss).ToArray();
    });

    private double Loss(Outcomes outcomes) => learner.Recipe.Balance ? outcomes.MeanClassLogLoss : outcomes.MeanLoss;

    // What the user gave stays as it is.
    private Recipe Draw(Random random)
    {
        T Pick<T>(T[] choices) => choices[random.Next(choices.Length)];
        float LogUniform(float min, float max) => min * MathF.Pow(max / min, random.NextSingle());

        Recipe given = learner.Recipe;

        // A quantile is another thing to predict, and no other way to predict the mean.
        Enum? DrawLoss() => given.Power is not null
            ? null
            : given.Loss ?? Pick(Array.FindAll(Recipe.Losses(problem.Target.Task), loss => loss is not RegressionLoss.Quantile));
        return given.Model switch
        {
            ModelKind.Linear => given with { Loss = DrawLoss(), L2 = LogUniform(MinL2, MaxL2) },
            ModelKind.Sparse => given with { Loss = DrawLoss(), Penalty = Pick(SparsePenalties) },
            ModelKind.Mlp =>
                given with { Hidden = given.Hidden ?? Pick(HiddenSizes), WeightDecay = LogUniform(MinWeightDecay, MaxWeightDecay) },
            _ => given with { WeightDecay = LogUniform(MinWeightDecay, MaxWeightDecay) },
        };
    }
}
