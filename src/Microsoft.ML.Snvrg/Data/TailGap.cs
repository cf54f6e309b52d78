namespace Microsoft.ML.Snvrg.Data;

/// <summary>A point beyond which values stand apart from the bulk, rather than continue its tail.</summary>
/// <remarks>
/// In a normal, exponential, log-normal or Pareto tail, the share of values that get twice as far again never rises with the distance.
/// A gap contradicts that in one of two ways. A few values lie further beyond the cutoff than the two doublings before it allow.
/// Or many do, and some doubling of the distance out there holds more of them than the first. The evidence is the larger log-likelihood
/// ratio.
/// </remarks>
/// <param name="Cutoff">The distance from the centre at which the bulk ends.</param>
/// <param name="TypicalDistance">The geometric mean of the distances beyond it, in spreads of the bulk.</param>
/// <param name="Evidence">How sure it is that they stand apart, in nats.</param>
/// <param name="Count">How many they are.</param>
internal sealed record TailGap(double Cutoff, double TypicalDistance, double Evidence, double Count)
{
    // Derived: a pure Pareto tail, the worst case, shows this much evidence at some cutoff about once in a thousand samples.
    private const double ClearEvidence = 8;

    // Chosen by hand: a dozen rows cannot give that much, so less will do for values that are this many spreads out.
    private const double AbsurdDistance = 1000;
    private const double LeastEvidence = 3;

    // Chosen by hand: the bulk holds at least two thirds of the values and reaches at least four spreads, and what stands apart is well
    // beyond its end.
    private const double MaxShareApart = 1 / 3.0;
    private const double MinExcess = 2.5;

    // Distances are binned at four to a doubling, from one spread to beyond the range of single precision's squares.
    private const int BinsPerDoubling = 4;
    private const int Bins = 64 * BinsPerDoubling;
    private const int BinsLookedBack = 2 * BinsPerDoubling;

    /// <summary>Decides a column's scale, which version 2 checkpoints do not store, and so must stay as it is.</summary>
    public bool IsClear => Evidence >= (TypicalDistance >= AbsurdDistance ? LeastEvidence : ClearEvidence);

    /// <summary>Whether to act on it. A few values cannot give much evidence, but do the more harm the further out they are.</summary>
    public bool IsLikely =>
        IsClear || (Evidence >= LeastEvidence && Evidence + (Math.Log(TypicalDistance) / Math.Sqrt(Count)) >= ClearEvidence);

    private (bool, bool, double) Rank => (IsClear, IsLikely, Evidence);

    /// <summary>The likeliest gap, or null if no values are far out. Collective.</summary>
    /// <param name="distances">Distances from the centre.</param>
    /// <param name="spread">The bulk's standard deviation, roughly.</param>
    /// <param name="rows">How many rows a weight of 1 stands for.</param>
    /// <param name="sparesTail">Whether it matters that the end of an ordinary tail stays within the cutoff.</param>
    public static TailGap? Find(WeightedValues distances, double spread, double rows, bool sparesTail = false)
    {
        // Bin b, from 1, starts b − 1 steps above one spread.
        int BinOf(double distance) => distance >= spread ? 1 + (int)Math.Min(Bins - 1, BinsPerDoubling * Math.Log2(distance / spread)) : 0;
        var (beyond, countBeyond) = distances.Histogram(Bins + 1, BinOf);
        for (int bin = Bins - 1; bin >= 0; bin--)
        {
            beyond[bin] += beyond[bin + 1];
            countBeyond[bin] += countBeyond[bin + 1];
        }

        return Find(beyond, countBeyond, spread, rows, sparesTail);
    }

    /// <summary>From the weight and the number of the values in and beyond each bin.</summary>
    private static TailGap? Find(double[] beyond, double[] countBeyond, double spread, double rows, bool sparesTail)
    {
        double CutoffOf(int bin) => Math.Pow(2, (bin - 1.0) / BinsPerDoubling);
        (TailGap? best, int first) = (null, 0);
        for (int bin = BinsLookedBack + 1; bin <= Bins && beyond[bin] > 0; bin++)
        {
            // Excesses over the cutoff are in doublings, with each value at the middle of its bin.
            double meanExcess = ((beyond.Skip(bin).Sum() / beyond[bin]) - 0.5) / BinsPerDoubling;
            if (beyond[bin] > MaxShareApart * beyond[0] || meanExcess < Math.Log2(MinExcess))
                continue;

            // However heavy a row is, it is one draw from the tail.
            double draws = Math.Min(rows, countBeyond[bin] / beyond[bin]);
            double evidence = draws * Math.Max(EvidenceOfReach(beyond, bin, meanExcess), EvidenceOfSecondPeak(beyond, bin));
            var gap = new TailGap(CutoffOf(bin) * spread, CutoffOf(bin) * Math.Pow(2, meanExcess), evidence, countBeyond[bin]);
            if (gap.Rank.CompareTo(best?.Rank ?? default) > 0)
                (best, first) = (gap, bin);
        }

        // Very far values lend their evidence to the end of an ordinary tail, which must stand apart without them too.
        bool BeginsVoid(int bin) => beyond[bin - 1] > beyond[bin] && beyond[bin] > 0 && beyond[bin] == beyond[bin + BinsLookedBack];
        int empty = Enumerable.Range(1, Bins - BinsLookedBack).LastOrDefault(BeginsVoid);
        if (best is null || !sparesTail || empty <= first)
            return best;
        double[] Within(double[] sums) => [.. sums.Select(sum => Math.Max(0, sum - sums[empty]))];
        return Find(Within(beyond), Within(countBeyond), spread, rows, sparesTail) is { IsClear: true } inner
            ? inner
            : best with { Cutoff = CutoffOf(empty + BinsPerDoubling) * spread };
    }

    /// <summary>Against the excesses being exponential draws, at the rate at which the tail thinned out before the cutoff.</summary>
    private static double EvidenceOfReach(double[] beyond, int bin, double meanExcess)
    {
        // A bulk with no tail at all ends before the last two doublings, so the rate is also taken all the way from the median.
        double lately = Math.Log(beyond[bin - BinsLookedBack] / beyond[bin]) * BinsPerDoubling / BinsLookedBack;
        double sinceMedian =
            Math.Log(beyond[0] / 2 / beyond[bin]) / (((bin - 1.0) / BinsPerDoubling) + Math.Log2(WeightedValues.PerMedianDeviation));
        double overExpected = meanExcess * Math.Max(lately, sinceMedian);
        return overExpected > 1 ? beyond[bin] * (overExpected - 1 - Math.Log(overExpected)) : 0;
    }

    /// <summary>Against the first doubling beyond the cutoff being as full as the fullest one further out.</summary>
    private static double EvidenceOfSecondPeak(double[] beyond, int bin)
    {
        double InDoubling(int from) => beyond.ElementAtOrDefault(from) - beyond.ElementAtOrDefault(from + BinsPerDoubling);
        double valley = InDoubling(bin);
        double peak = Enumerable.Range(bin + BinsPerDoubling, Bins).Max(InDoubling);
        double Term(double weight) => weight > 0 ? weight * Math.Log(2 * weight / (valley + peak)) : 0;
        return peak > valley ? Term(valley) + Term(peak) : 0;
    }
}
