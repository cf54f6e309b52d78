using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Says in a sentence or two how good a model is, and what to try if it is not.</summary>
internal static class Verdict
{
    // With less than this share of a constant's loss left, a model is suspiciously perfect: R squared is then 0.9999. One without a
    // mistake is so too, if a constant would have made many. Chosen by hand.
    private const double PerfectRatio = 0.01;
    private const int MinAvoidedMistakes = 15;

    // Fewer rows of a class than this may all be missed by chance. Chosen by hand.
    private const int MinMissedRows = 3;

    // Saving less than this share of a constant's loss is of no use, however sure it is. Chosen by hand.
    private const double MinUsefulGain = 0.01;

    // What is left of a loss that would be printed as 100% lower.
    private const double NextToNothing = 0.001;

    // A network or trees have to save this share of a line's loss to be worth a word. Chosen by hand.
    private const double ClearGain = 0.1;

    // With this share of predictions below 0, they are no rare slip at the edge of the data. Chosen by hand.
    private const double ManyNegative = 0.01;

    // Whole numbers that are typically larger than this are more likely money than a count. Chosen by hand.
    private const int MaxTypicalCount = 1000;

    /// <summary>The flag for a table that a line does not fit.</summary>
    private const string CurvedModel = "--model auto";

    /// <param name="problem">What was learnt.</param>
    /// <param name="recipe">How.</param>
    /// <param name="measured">How well.</param>
    /// <param name="decision">The threshold, if one was chosen.</param>
    /// <param name="network">The table network against the model, if a quick look was taken.</param>
    /// <param name="triedNetwork">Whether the model is already the better of a line and that network.</param>
    public static string Of(
        Problem problem, Recipe recipe, Measurement measured, Decision? decision, Comparison? network, bool triedNetwork)
    {
        Target target = problem.Target;
        Outcomes ours = decision?.Judged ?? measured.Ours, baseline = measured.Baseline;
        Comparison Against(Outcomes model, Outcomes other) =>
            Comparison.Of(model, other, measured.Rows.Select(problem.UnitOf), recipe.Balance);
        Comparison gain = Against(ours, recipe.Balance ? Evenly(baseline) : baseline);
        string rows = Wording.Count(ours.Labels.Length, problem.Rules.Source == SourceKind.Pictures ? "held-out picture" : "held-out row");

        Comparison? trees = !recipe.IsNetwork && !triedNetwork
            && Array.Find(measured.Stock, peer => peer.Peer == Peer.Trees).Outcomes is Outcomes theirs
            && Against(theirs, baseline).IsBetter ? Against(theirs, ours) : null;
        bool isPerfect = gain.Ratio < PerfectRatio || (target.Task != TaskKind.Regression && ours.Error == 0
            && baseline.Error * ours.Labels.Length >= MinAvoidedMistakes);
        string? advice = isPerfect ? TooGood(problem)
            : network is { IsBetter: true, Ratio: < 1 - ClearGain } look && look.Ratio * gain.Ratio < 1
                ? $"In a quick look, the table network's {ours.LossName} is {Percent(1 - look.Ratio)} lower: try {CurvedModel}."
            : trees is { IsBetter: true, Ratio: < 1 - ClearGain } curved
                ? $"The {ours.LossName} of boosted trees is {Percent(1 - curved.Ratio)} lower, so a line misses something: "
                    + $"try {CurvedModel}."
            : !IsUseful(gain) ? Useless(problem, recipe, triedNetwork)
            : null;
        string? found = decision is not null ? Finds(Cutoff.Of(ours, decision.Threshold), target.Classes[1])
            : IsUseful(gain) || (gain.IsBetter && target.Task == TaskKind.Binary) ? Missed(ours, target.Classes, recipe.Balance)
            : null;
        bool countsErrors = decision is null && !recipe.Balance;
        string?[] sentences = [Sentence(rows, target.Task, ours, baseline, gain, countsErrors), found, Negative(problem, ours), advice];
        return string.Join(' ', sentences.OfType<string>());
    }

    /// <summary>Why --model auto kept what it did, given the network against the line.</summary>
    public static string OfChoice(Comparison? network) => network is Comparison known
        ? $"{CurvedModel} chose it: on rows left out of training, the table network's loss against the line's is {Change(known)}."
        : $"{CurvedModel} kept the line, since there are too few groups or times to compare on.";

    /// <summary>For one model on a file.</summary>
    public static string Of(TaskKind task, Outcomes outcomes, Outcomes baseline, string[] classes, float? threshold)
    {
        var gain = Comparison.Of(outcomes, baseline, Enumerable.Range(0, outcomes.Labels.Length));
        string? found = threshold is float saved
            ? Finds(Cutoff.Of(outcomes, saved), classes[1])
            : Missed(outcomes, classes, balanced: false);
        return $"{Sentence(Wording.Count(outcomes.Labels.Length, "row"), task, outcomes, baseline, gain, threshold is null)} {found}"
            .TrimEnd();
    }

    /// <summary>For several models on the same rows: the best, against the next.</summary>
    public static string Of((string Name, Outcomes Outcomes)[] models)
    {
        var ranked = models.OrderBy(model => model.Outcomes.MeanLoss).ToArray();
        int rows = ranked[0].Outcomes.Labels.Length;
        var lead = Comparison.Of(ranked[0].Outcomes, ranked[1].Outcomes, Enumerable.Range(0, rows));
        (string best, string next) = ($"'{ranked[0].Name}'", $"'{ranked[1].Name}'");
        string loss = ranked[0].Outcomes.LossName;
        return lead.IsBetter
            ? $"Verdict: on {Wording.Count(rows, "row")}, {best} is better than {next}: its {loss} is {Change(lead)}."
            : $"Verdict: {Wording.Count(rows, "row")} cannot tell {best} from {next}: the first's {loss} is {Change(lead)}.";
    }

    // A model that was asked to find a rare class is not trying to make the fewest errors, so their count would mislead.
    private static string Sentence(string rows, TaskKind task, Outcomes ours, Outcomes baseline, Comparison gain, bool countsErrors)
    {
        string judgement = IsUseful(gain) ? "better than"
            : gain.IsBetter ? "hardly better than"
            : gain.IsWorse ? "worse than"
            : "not clearly better than";
        string plainly = task == TaskKind.Regression
            ? $", at {Wording.Amount(ours.MeanLoss, 3)} against {Wording.Amount(baseline.MeanLoss, 3)}"
            : countsErrors ? $", and it errs on {ours.Error:0.0%} against {baseline.Error:0.0%}" : "";
        return $"Verdict: on {rows}, the model is {judgement} doing nothing: its {ours.LossName} is {Change(gain)}{plainly}.";
    }

    private static bool IsUseful(Comparison gain) => gain is { IsBetter: true, Ratio: < 1 - MinUsefulGain };

    private static string Change(Comparison comparison)
    {
        static string Side(double ratio) => ratio <= 1 ? "lower" : "higher";
        static string Size(double ratio) => Percent(Math.Abs(1 - ratio));
        (double ratio, double low, double high) = comparison;
        string interval = !double.IsFinite(high) ? "too few rows to say how surely"
            : high <= 1 ? $"95% interval: {Size(high)} to {Size(low)}"
            : low > 1 ? $"95% interval: {Size(low)} to {Size(high)}"
            : $"95% interval: {Size(low)} lower to {Size(high)} higher";
        return !double.IsFinite(ratio) ? "higher" : high < NextToNothing ? "over 99.9% lower" : $"{Size(ratio)} {Side(ratio)} ({interval})";
    }

    private static string Percent(double share) => share is < 0.01 or (> 0.99 and < 1) ? $"{share:0.#%}" : $"{share:#,0%}";

    private static string? Negative(Problem problem, Outcomes ours)
    {
        float[] labels = problem.Labels(problem.Rows);
        double share = ours.Predictions.Average(prediction => prediction.Value < 0 ? 1.0 : 0);
        if (!ours.IsRootMean || share < ManyNegative || labels.Min() < 0)
            return null;

        bool areCounts = labels.All(float.IsInteger)
            && 2 * labels.Count(label => label > MaxTypicalCount) <= labels.Count(label => label > 0);
        string loss = areCounts ? "poisson" : labels.Contains(0) ? "tweedie" : "gamma";
        return $"{Wording.Quote(problem.Target.Name)} is never negative, but {share:0%} of the predictions are: try --loss {loss}" +
            (problem.Rules.Source == SourceKind.Table ? ", with --exposure if it is a total over a column such as time." : ".");
    }

    private static Outcomes Evenly(Outcomes baseline)
    {
        float[] shares = baseline.Predictions[0].Probabilities;
        var even = new Prediction(0, Array.ConvertAll(shares, _ => 1f / shares.Length));
        return baseline with { Predictions = Array.ConvertAll(baseline.Predictions, _ => even) };
    }

    private static string Finds(Cutoff cutoff, string positive) =>
        $"At its threshold it finds {cutoff.Found:N0} of the {Wording.Count(cutoff.Positives, "row")} of {Wording.Quote(positive)}" +
        (cutoff.Found == 0 ? "." : $" ({cutoff.Recall:0%}), and {cutoff.Precision:0%} of the {cutoff.Flagged:N0} that it flags are right.");

    private static string? Missed(Outcomes outcomes, string[] classes, bool balanced)
    {
        // Less than this share is as good as none. Chosen by hand.
        const double Hardly = 0.1;
        var missed = outcomes.Pairs.Where(_ => classes.Length > 0).GroupBy(pair => (int)pair.Label)
            .Select(rows => (Class: rows.Key, Rows: rows.Count(), Found: rows.Count(pair => pair.Prediction.Value == pair.Label)))
            .Where(tally => tally.Rows >= MinMissedRows && tally.Found < Hardly * tally.Rows).ToArray();
        if (missed.Length == 0)
            return null;

        int found = missed.Sum(tally => tally.Found);
        bool isRare = 2 * missed.Min(tally => tally.Rows) <= outcomes.Labels.CountBy(label => label).Max(pair => pair.Value);
        string advice = classes.Length == 2 && missed[0].Class == 1 ? "choose a threshold, as with --recall 0.8 or --costs 1,10"
            : isRare && !balanced ? "train with --balance"
            : "give it more rows of them";
        return $"It finds {(found == 0 ? "none" : $"only {found:N0}")} of the {missed.Sum(tally => tally.Rows):N0} rows of " +
            $"{Wording.List(missed.Select(tally => Wording.Quote(classes[tally.Class])))}: {advice}.";
    }

    private static string TooGood(Problem problem) => "That is suspiciously perfect: " + (problem.Rules.Source == SourceKind.Table
        ? "if a strong column below is not known before the label is, leave it out with --ignore" +
            (problem.GroupColumn is null ? ", and if several rows describe the same person or thing, pass --group." : ".")
        : "check it on data from another source, with --test.");

    private static string Useless(Problem problem, Recipe recipe, bool triedNetwork) =>
        problem.Rules.Source == SourceKind.Pictures ? "Try more pictures, or pretrained features, which the manual has a recipe for."
        : triedNetwork ? "Try more rows, or columns that say more about the label."
        : recipe.IsNetwork ? "Try --model linear, more rows, or columns that say more about the label."
        : $"Try more rows, columns that say more about the label, or {CurvedModel}.";
}
