using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>
/// Decides whether labels may be called wrong. A chancy outcome and a model that fits poorly also leave rows that a sure score contradicts.
/// But the first gives weak evidence, and under the second such rows lie beside others with the same label. It is collective.
/// </summary>
internal static class Blame
{
    // Chosen by hand: so many suspects are checked, and at most this share of them may owe their labels to where they lie.
    private const int MaxChecked = 256;
    private const double MaxShareExplained = 0.25;

    // Chosen by hand: the classes overlap if the model expects to miss more true classes than this for each wrong label, or than that
    // share of all. A chancy outcome can pass for as many wrong labels as it takes.
    private const double MaxDoubtPerMistake = 0.6;
    private const double MaxDoubt = 0.2;

    // Chosen by hand: sure predictions show mistakes if so many of them miss, at this share of the rate of all.
    private const double MinSureMisses = 10;
    private const double PlateauHeight = 0.6;

    /// <param name="noisy">The mistakes that suit the scores.</param>
    /// <param name="clean">The losses of the model that took every label as right.</param>
    /// <param name="leftOut">The scores.</param>
    /// <param name="labelsBeside">The <see cref="Neighbours"/>' labels for some of those rows.</param>
    /// <param name="rulesOutChance">Whether something else shows that uneven mistakes are no chancy outcome. It is seldom called.</param>
    public static bool FallsOnLabels(
        FlippedLabels noisy, RowLosses clean, ScoredLabels leftOut, Func<int[], float[]> labelsBeside, Func<bool>? rulesOutChance = null)
    {
        var mistakes = noisy.Family.Mistakes!;
        var rows = Opinions(noisy.Calibration.Apply(leftOut), mistakes);
        double doubt = Doubt(rows, leftOut);

        // A chancy outcome often has a ceiling on one side, which looks like uneven mistakes. And a network can learn real mistakes
        // as well as any model of them, so where a plateau shows them, that model need only not be surely worse.
        double lead = noisy.Losses.LeadOver(clean);
        bool isShown = doubt > Math.Min(MaxDoubt, MaxDoubtPerMistake * mistakes.Rate)
            ? lead >= (mistakes.AreEven ? 1 : 2) * RowLosses.Surely
            : lead >= RowLosses.Clearly
                || (lead >= -RowLosses.Surely && IsPlateau(rows, leftOut) && (mistakes.AreEven || rulesOutChance?.Invoke() == true));
        return isShown
            && StandsOut(noisy, leftOut)
            && CountAgreeing(rows, leftOut.Cluster, labelsBeside) is var (suspects, controls, pairs)
            && suspects - controls < MaxShareExplained * (pairs - controls);
    }

    /// <summary>Whether the suspects surely owe their labels to where they lie, so that a fit without them is not worth trying.</summary>
    public static bool FallsOnModel(FlippedLabels noisy, ScoredLabels leftOut, Func<int[], float[]> labelsBeside)
    {
        var rows = Opinions(noisy.Calibration.Apply(leftOut), noisy.Family.Mistakes!);
        var (suspects, controls, _) = CountAgreeing(rows, leftOut.Cluster, labelsBeside);
        return suspects - controls > RowLosses.Surely * Math.Sqrt(suspects + controls);
    }

    /// <summary>Rough scores can show only mistakes that are commoner than the model's own.</summary>
    public static bool StandsOut(FlippedLabels noisy, ScoredLabels leftOut) => !leftOut.AreRough
        || Doubt(Opinions(noisy.Calibration.Apply(leftOut), noisy.Family.Mistakes!), leftOut) < noisy.Family.Mistakes!.Rate;

    /// <summary>The surer half of each class's predictions.</summary>
    public static IEnumerable<Opinion> Surer(Opinion[] rows) =>
        rows.GroupBy(row => row.Predicted).SelectMany(group => group.OrderBy(row => row.Doubt).Take(group.Count() / 2));

    /// <summary>Whether the surer predictions miss nearly as often as the rest.</summary>
    public static bool IsPlateau(Opinion[] rows, ScoredLabels leftOut)
    {
        double Missed(IEnumerable<Opinion> some) =>
            leftOut.Total(some.Sum(row => row.Label == row.Predicted ? 0 : leftOut.Shares[row.Row]));
        double ofSurer = Missed(Surer(rows)), ofAll = Missed(rows);
        return ofSurer * leftOut.Evidence() >= MinSureMisses && 2 * ofSurer >= PlateauHeight * ofAll;
    }

    public static Opinion[] Opinions(ScoredLabels rows, Mistakes mistakes)
    {
        float[] line = new float[Math.Max(2, rows.Outputs)];
        return [.. Enumerable.Range(0, rows.Count).Select(row =>
        {
            Softmax.Of(rows.ScoresOf(row), line);
            int predicted = TensorPrimitives.IndexOfMax<float>(line), label = (int)rows.Labels[row];
            float doubt = 1 - line[predicted];
            mistakes.Infer(line, label, line);
            return new Opinion(row, label, predicted, doubt, IsSuspect: line[label] < Suspects.MinChance);
        })];
    }

    /// <summary>The share of the true classes that the model expects to miss.</summary>
    private static double Doubt(Opinion[] rows, ScoredLabels leftOut) =>
        leftOut.Total(rows.Sum(row => leftOut.Shares[row.Row] * row.Doubt));

    /// <summary>Pairs suspects with rows that were scored alike, and counts how many of each lie beside the suspect's label.</summary>
    private static (double Suspects, double Controls, double Pairs) CountAgreeing(
        Opinion[] rows, ICluster cluster, Func<int[], float[]> labelsBeside)
    {
        var pairs = new List<(Opinion Suspect, Opinion Control)>();
        Opinion? control = null;
        foreach (var row in rows.OrderBy(row => row.Predicted).ThenBy(row => row.Doubt))
        {
            control = row.Label == row.Predicted ? row : control;
            if (row.IsSuspect && control?.Predicted == row.Predicted && row.Label != row.Predicted)
                pairs.Add((row, control));
        }

        int stride = Math.Max(1, Simd.Blocks(pairs.Count, MaxChecked));
        pairs = [.. pairs.Where((_, at) => at % stride == 0)];
        double Agreeing(IEnumerable<Opinion> some) =>
            labelsBeside([.. some.Select(row => row.Row)]).Where((label, at) => label == pairs[at].Suspect.Label).Count();
        Span<double> sums = [Agreeing(pairs.Select(pair => pair.Suspect)), Agreeing(pairs.Select(pair => pair.Control)), pairs.Count];
        cluster.Sum(sums);
        return (sums[0], sums[1], sums[2]);
    }

    /// <summary>What the scores say of a row. Its doubt is the chance that the predicted class is not the true one.</summary>
    public sealed record Opinion(int Row, int Label, int Predicted, float Doubt, bool IsSuspect);
}
