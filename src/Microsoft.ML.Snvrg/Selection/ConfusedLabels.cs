using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Estimates which classes are mistaken for which, from left-out scores, by expectation-maximisation. It is collective.</summary>
internal static class ConfusedLabels
{
    // Chosen by hand: with more classes there are too many pairs to tell anything about.
    private const int MaxClasses = 256;

    // Chosen by hand: a model that took every label as right has learnt the mistakes too, which show only once its scores are sharper.
    private const double FirstRate = 0.2;
    private const double FirstSharpening = 2;

    // Chosen by hand: a pair of classes is worth a search if it has so many of a class's surer predictions, and this share of them.
    private const double PairRows = 4;
    private const double PairShare = 0.05;

    // Chosen by hand: the rounds end once one gains less than so many nats, or that many more such rounds would not reach the rival.
    private const double MinGain = 0.3;
    private const int Patience = 4;
    private const int MaxRounds = 30;

    // Chosen by hand: every class has this many made-up rows with even mistakes, and no mistake is less likely than that.
    private const double PriorRows = 2;
    private const double MinChance = 1e-5;

    /// <summary>
    /// The likeliest mistakes, with losses that are raised by what fitting so many chances gains by luck. Null if hopeless.
    /// </summary>
    /// <param name="leftOut">The scores.</param>
    /// <param name="start">The mistakes that their model allowed for, if any, with the calibration that suits those.</param>
    /// <param name="rival">The loss to beat.</param>
    public static FlippedLabels? Fit(ScoredLabels leftOut, FlippedLabels start, double rival)
    {
        var (rows, family) = (leftOut.Condensed(), (Classification)start.Family);
        if (rows.Outputs > MaxClasses || (rows.Outputs > 1 && family.Mistakes is null && !ShowsAPair(leftOut)))
            return null;

        double evidence = rows.Evidence();
        var best = family.Mistakes is not null ? start : start with
        {
            Family = family.With(new Mistakes(FirstRate, Math.Max(2, rows.Outputs))),
            Calibration = new Calibration(FirstSharpening * start.Calibration.Slope, Times(start.Calibration.Biases, FirstSharpening)),
        };
        var (counts, loss) = (Count(best, rows, evidence), double.PositiveInfinity);
        for (int round = 0; round < MaxRounds; round++)
        {
            var next = FlippedLabels.At(rows, family.With(Maximise(counts)), best.Calibration);
            double gain = loss - next.Losses.Mean;
            if (gain > 0)
                (best, loss, counts) = (next, next.Losses.Mean, Count(next, rows, evidence));
            if (loss - (Patience * Math.Abs(gain)) > rival)
                return null;
            if (gain * evidence < MinGain)
                break;
        }

        float luck = (float)(Unevenness(counts).Freedom / evidence);
        float[] losses = best.Calibration.Apply(leftOut).Losses(best.Family).Values;
        TensorPrimitives.Add(losses, luck, losses);
        return best with { Losses = new RowLosses(leftOut, losses) };
    }

    /// <summary>
    /// The mistakes among the surer predictions, if those miss nearly as often as the rest. A network can learn the mistakes so well that
    /// no reading of its scores gains by them, and then this is the only sign of them.
    /// </summary>
    public static Mistakes? AmongSureRows(ScoredLabels leftOut)
    {
        int classes = Math.Max(2, leftOut.Outputs);
        var opinions = Blame.Opinions(leftOut, new Mistakes(FirstRate, classes));
        return classes > MaxClasses || !Blame.IsPlateau(opinions, leftOut) ? null : Maximise(CountSurer(opinions, leftOut));
    }

    /// <summary>
    /// Whether the surer predictions are mostly right, and some class's have one other label often. If not, a search is wasted.
    /// </summary>
    private static bool ShowsAPair(ScoredLabels rows)
    {
        double[][] counts = CountSurer(Blame.Opinions(rows, new Mistakes(FirstRate, rows.Outputs)), rows);
        bool HasPair(double[] line, int truth) =>
            line.Where((_, label) => label != truth).Max() >= Math.Max(PairRows, PairShare * line.Sum());
        return 2 * counts.Select((line, truth) => line[truth]).Sum() > counts.Sum(line => line.Sum()) && counts.Where(HasPair).Any();
    }

    /// <summary>For each predicted class, the surer rows that have each label.</summary>
    private static double[][] CountSurer(Blame.Opinion[] opinions, ScoredLabels rows)
    {
        int classes = Math.Max(2, rows.Outputs);
        double evidence = rows.Evidence();
        double[] counts = new double[classes * classes];
        foreach (var row in Blame.Surer(opinions))
            counts[(row.Predicted * classes) + row.Label] += rows.Shares[row.Row] * evidence;
        rows.Cluster.Sum(counts);
        return [.. counts.Chunk(classes)];
    }

    private static double[] Times(double[] values, double factor) => Array.ConvertAll(values, value => factor * value);

    /// <summary>For each true class, the rows that are expected to have each label.</summary>
    private static double[][] Count(FlippedLabels fit, ScoredLabels rows, double evidence)
    {
        var scored = fit.Calibration.Apply(rows);
        int classes = Math.Max(2, rows.Outputs), lanes = Simd.Pad(classes);
        float[] line = new float[lanes], sums = new float[classes * lanes];
        for (int row = 0; row < rows.Count; row++)
        {
            int label = (int)rows.Labels[row];
            Softmax.Of(scored.ScoresOf(row), line);
            fit.Family.Mistakes!.Infer(line, label, line);
            TensorPrimitives.MultiplyAdd<float>(
                line, rows.Shares[row], sums.AsSpan(label * lanes, lanes), sums.AsSpan(label * lanes, lanes));
        }

        double[] counts = Array.ConvertAll(sums, share => share * evidence);
        rows.Cluster.Sum(counts);
        return [.. Enumerable.Range(0, classes).Select(truth => counts.Where((_, at) => at % lanes == truth).ToArray())];
    }

    /// <summary>
    /// The chance of each mistake if all were alike, and the share of the counts' departure from that which is more than noise, as James
    /// and Stein would shrink it. The chances then have so many degrees of freedom.
    /// </summary>
    private static (double Even, double Kept, double Freedom) Unevenness(double[][] counts)
    {
        int[] present = [.. Enumerable.Range(0, counts.Length).Where(label => counts.Any(line => line[label] > 0))];
        double[] sizes = Array.ConvertAll(counts, line => line.Sum());
        var pairs = (from truth in present
                     from label in present
                     where label != truth
                     select (Count: counts[truth][label], Size: sizes[truth])).ToList();
        double even = Math.Max(MinChance, pairs.Sum(pair => pair.Count) / pairs.Sum(pair => pair.Size));
        double chiSquare = pairs.Sum(pair => Math.Pow(pair.Count - (even * pair.Size), 2) / (even * (pair.Size + PriorRows)));
        double kept = Math.Clamp(1 - ((pairs.Count - 3) / chiSquare), MinChance, 1);
        return (even, kept, kept * pairs.Count(pair => pair.Count >= 1));
    }

    /// <summary>The chances that suit the counts.</summary>
    private static Mistakes Maximise(double[][] counts)
    {
        var (even, kept, _) = Unevenness(counts);
        double total = counts.Sum(line => line.Sum()), prior = PriorRows + (total / counts.Length * ((1 / kept) - 1));
        bool[] occurs = [.. counts.Select((_, label) => counts.Any(line => line[label] > 0))];
        double[][] chances = [.. counts.Select((line, truth) =>
        {
            double right = 1 - (even * (occurs.Count(label => label) - 1));
            double Rows(int label) => line[label] + (prior * (label == truth ? right : occurs[label] ? even : 0));
            double Odds(int label) => label == truth ? 1 : Math.Clamp(Rows(label) / Rows(truth), MinChance, FlippedLabels.MaxOdds);
            double[] odds = [.. line.Select((_, label) => Odds(label))];
            return Times(odds, 1 / odds.Sum());
        })];
        return new Mistakes(counts.Select((line, truth) => line.Sum() * (1 - chances[truth][truth])).Sum() / total, chances);
    }
}
