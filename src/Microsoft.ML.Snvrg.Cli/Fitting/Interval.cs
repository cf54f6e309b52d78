using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>
/// Bounds for each row: two quantiles, moved until they hold enough of the labels that they did not see. This is the conformalised
/// quantile regression of Romano, Patterson and Candès (2019), with the models trained again on all the rows.
/// A quantile of a total does not grow in proportion to its exposure, so such a total is bounded by <see cref="SpreadRule"/>.
/// </summary>
/// <param name="Rule">What to save.</param>
/// <param name="Quantiles">Adds the two scores to rows that have the saved model's features. With an exposure there are none.</param>
/// <param name="Judged">The measured outcomes, each with bounds that it had no say in.</param>
internal sealed record Interval(IntervalRule Rule, ITransformer? Quantiles, Outcomes Judged)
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
        if (problem.Rules is { Exposure: not null, Power: float power })
        {
            return Calibrate(
                problem,
                measured,
                (measured.Parts, new Experiment(problem, learner).Try(splits.Inner, "Bounds")),
                unseen => SpreadRule.Fit(unseen, power, level),
                (row, rule) => Amounts.Bounds(row.Value / row.Exposure, row.Exposure, power, rule));
        }

        ITransformer quantiles = FitQuantiles(problem, learner, level, saved.Encoded);
        Problem unmoved = problem with { Rules = problem.Rules with { Interval = new IntervalRule(level, Margin: 0) } };
        Outcomes Unseen(Split split)
        {
            bool isGiven = split == problem.GivenSplit;
            EncodedRows encoded = isGiven ? saved.Encoded : new EncodedRows(new MLContext(learner.Seed), problem, split.Train);
            ITransformer model = isGiven ? quantiles : FitQuantiles(problem, learner, level, encoded);
            return Outcomes.Of(unmoved, split.Test, model.Transform(encoded.Encode(split.Test)));
        }

        float? floor = problem.Labels(problem.TrainingRows).Min() >= 0 ? 0 : null;
        Interval interval = Calibrate(
            problem,
            measured,
            (Array.ConvertAll(splits.Measured, Unseen), Array.ConvertAll(splits.Inner, Unseen)),
            unseen => new IntervalRule(
                level, Margin(unseen, level, row => Miss(unseen.Labels[row], unseen.Predictions[row].Bounds!.Value)), floor),
            (row, rule) => Amounts.Bounds(row.Bounds!.Value.Lower, row.Bounds.Value.Upper, rule));
        return interval with { Quantiles = quantiles };
    }

    /// <summary>How far a label lies outside its bounds, or below 0 how far inside.</summary>
    public static double Miss(double label, (float Lower, float Upper) bounds) => Math.Max(bounds.Lower - label, label - bounds.Upper);

    /// <summary>The miss that a new row stays within, with this chance.</summary>
    public static float Margin(Outcomes unseen, double level, Func<int, double> miss) =>
        (float)unseen.Quantile(miss, Share(level, unseen.Labels.Length));

    /// <summary>Fits a rule to left-out rows, and judges each measured split by a rule that the other splits made.</summary>
    private static Interval Calibrate(
        Problem problem,
        Measurement measured,
        (Outcomes[] Measured, Outcomes[] Inner) unseen,
        Func<Outcomes, IntervalRule> fit,
        Func<Prediction, IntervalRule, (float, float)> bounds)
    {
        Outcomes Judge(Outcomes part, int index)
        {
            IntervalRule rule = fit(Outcomes.Join([.. unseen.Inner, .. unseen.Measured.Where((_, other) => other != index)]));
            return part with
            {
                Predictions =
                    [.. part.Predictions.Zip(unseen.Measured[index].Predictions, (own, row) => own with { Bounds = bounds(row, rule) })],
            };
        }

        return new Interval(
            fit(Outcomes.Join(problem.GivenSplit is null ? [.. unseen.Inner, .. unseen.Measured] : unseen.Inner)),
            Quantiles: null,
            Outcomes.Join([.. measured.Parts.Select(Judge)]));
    }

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

    // A new row is as likely to take any of the n + 1 ranks among n misses.
    private static double Share(double level, int rows) => level * (rows + 1) / rows;
}
