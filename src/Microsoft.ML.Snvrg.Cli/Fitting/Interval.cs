using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>
/// Bounds for each row: two quantiles, moved until they hold enough of the labels that they did not see. This is the conformalised
/// quantile regression of Romano, Patterson and Candès (2019), with the models trained again on all the rows.
/// </summary>
/// <param name="Rule">What to save.</param>
/// <param name="Quantiles">Adds the two scores to rows that have the saved model's features.</param>
/// <param name="Judged">The measured outcomes, each with bounds that it had no say in.</param>
internal sealed record Interval(IntervalRule Rule, ITransformer Quantiles, Outcomes Judged)
{
    /// <summary>The splits that correct the bounds of a lone measured split. It is an error if too few rows are left out.</summary>
    public static Split[] Plan(Problem problem, Split[] measured, double level, int seed)
    {
        Split[] inner = measured is [Split only] ? SplitPlan.Within(problem, only.Train, seed) : [];
        int rows = inner.Concat(measured).Sum(split => split.Test.Length) - measured.Max(split => split.Test.Length);
        return Share(level, rows) <= 1
            ? inner
            : throw new ArgumentException($"--interval {level} needs {Math.Ceiling(Math.Round(level / (1 - level), 6)):N0} left-out rows " +
                $"to correct its bounds by, and there are {rows:N0}. Ask for a lower share, or give more rows.");
    }

    public static Interval Make(
        Problem problem, Learner learner, double level, (Split[] Measured, Split[] Inner) splits, Measurement measured, TrainedModel saved)
    {
        ITransformer Fit(EncodedRows encoded) => FitQuantiles(problem, learner, level, encoded);
        ITransformer? onGivenRows = problem.GivenSplit is null ? null : Fit(saved.Encoded);
        Outcomes Unseen(Split split)
        {
            bool isGiven = split == problem.GivenSplit;
            EncodedRows encoded = isGiven ? saved.Encoded : new EncodedRows(new MLContext(learner.Seed), problem, split.Train);
            Problem unmoved = problem with { Rules = problem.Rules with { Interval = new IntervalRule(level, Margin: 0) } };
            return Outcomes.Of(unmoved, split.Test, (isGiven ? onGivenRows! : Fit(encoded)).Transform(encoded.Encode(split.Test)));
        }

        Outcomes[] outer = Array.ConvertAll(splits.Measured, Unseen), inner = Array.ConvertAll(splits.Inner, Unseen);
        float? floor = problem.Labels(problem.TrainingRows).Min() >= 0 ? 0 : null;
        IntervalRule RuleBy(Outcomes[] parts) => new(level, Margin(Outcomes.Join(parts), level), floor);
        Outcomes Judge(Outcomes part, int index)
        {
            IntervalRule rule = RuleBy([.. inner, .. outer.Where((_, other) => other != index)]);
            return part with
            {
                Predictions = [.. part.Predictions.Zip(outer[index].Predictions, (own, bounded) =>
                    own with { Bounds = Amounts.Bounds(bounded.Bounds!.Value.Lower, bounded.Bounds.Value.Upper, rule) })],
            };
        }

        return new Interval(
            RuleBy(problem.GivenSplit is null ? [.. inner, .. outer] : inner),
            onGivenRows ?? Fit(saved.Encoded),
            Outcomes.Join([.. measured.Parts.Select(Judge)]));
    }

    /// <summary>How far a label lies outside its bounds, or below 0 how far inside.</summary>
    public static double Miss(double label, (float Lower, float Upper) bounds) => Math.Max(bounds.Lower - label, label - bounds.Upper);

    private static TransformerChain<ITransformer> FitQuantiles(Problem problem, Learner learner, double level, EncodedRows encoded)
    {
        ITransformer Quantile(double share, string column, string title)
        {
            Recipe recipe = learner.Recipe with { Loss = RegressionLoss.Quantile, Quantile = (float)share, Power = null, L2 = null };
            ITransformer predictor = TrainerMessages.Fit(learner with { Recipe = recipe, Title = title }, problem, encoded).Predictor;
            return predictor.Append(new MLContext().Transforms.CopyColumns(column, "Score").Fit(predictor.Transform(encoded.Train)));
        }

        return Quantile((1 - level) / 2, Amounts.LowerScore, "Lower bound")
            .Append(Quantile((1 + level) / 2, Amounts.UpperScore, "Upper bound"));
    }

    private static float Margin(Outcomes unseen, double level) => (float)Yardstick.QuantileOf(
        unseen.Rows.Select(row => (Miss(unseen.Labels[row], unseen.Predictions[row].Bounds!.Value), unseen.Weight(row))),
        Share(level, unseen.Labels.Length));

    // A new row is as likely to take any of the n + 1 ranks among n misses.
    private static double Share(double level, int rows) => level * (rows + 1) / rows;
}
