using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>Labels or residuals that the ranks hold between them, and estimates of their centre and spread. Every method is collective.</summary>
internal sealed class WeightedValues((float Value, float Weight)[] values, ICluster cluster)
{
    // Derived: a normal variable's standard deviation over the median of its size.
    private const double PerMedianDeviation = 1.4826;

    // Chosen by hand: beyond this many spreads a value is wild, and the spread is widened so many times to take in the rest.
    private const double Reach = 4;
    private const int Widenings = 5;

    public double Mean() => Sum(value => value) / Sum(_ => 1);

    public double Deviation(double centre) => Math.Sqrt(Sum(value => (value - centre) * (value - centre)) / Sum(_ => 1));

    public double Median() => Median(value => (float)value, _ => true);

    /// <summary>
    /// The spread about <paramref name="centre"/> of the values that are not wild, or 0 if all are equal to it. It starts from the
    /// median deviation, and then takes in whatever lies within a few spreads: that follows a heavy tail, which a model should
    /// still fit, but does not cross the gap to outliers.
    /// </summary>
    public double RobustDeviation(double centre)
    {
        if (Sum(value => value != centre ? 1 : 0) == 0)
            return 0;

        double spread = PerMedianDeviation * Median(value => (float)Math.Abs(value - centre), value => value != centre);
        for (int round = 0; round < Widenings; round++)
        {
            bool Near(double value) => Math.Abs(value - centre) <= Reach * spread;
            spread = Math.Max(spread, Math.Sqrt(Sum(value => Near(value) ? (value - centre) * (value - centre) : 0) / Sum(value => Near(value) ? 1 : 0)));
        }

        return spread;
    }

    /// <summary>The root mean square with wild values clipped. Unlike <see cref="RobustDeviation"/>, it answers to a small gain in fit.</summary>
    public double ClippedDeviation()
    {
        double bound = Reach * RobustDeviation(centre: 0);
        return Math.Sqrt(Sum(value => Math.Min(value * value, bound * bound)) / Sum(_ => 1));
    }

    /// <summary>The lower median, found a byte of its sort key at a time from histograms, which add up over the ranks where sorted lists would not.</summary>
    private float Median(Func<double, float> of, Func<double, bool> counts)
    {
        static uint Key(float value) => BitConverter.SingleToUInt32Bits(value) is var bits && bits >> 31 == 1 ? ~bits : bits | (1u << 31);
        var keys = Array.ConvertAll(values, item => (Key: Key(of(item.Value)), Weight: counts(item.Value) ? item.Weight : 0));

        // The margin keeps an exact tie from being decided by rounding, so that a weight of 2 equals a repeated row.
        double rest = Sum(value => counts(value) ? 0.5 - 1e-6 : 0);
        uint prefix = 0;
        for (int shift = 24; shift >= 0; shift -= 8)
        {
            double[] histogram = new double[256];
            foreach (var (key, weight) in keys)
                histogram[(key >> shift) & 255] += (ulong)key >> (shift + 8) == prefix ? weight : 0;
            cluster.Sum(histogram);
            int digit = 0, last = Array.FindLastIndex(histogram, weight => weight > 0);
            for (; digit < last && (histogram[digit] == 0 || histogram[digit] < rest); digit++)
                rest -= histogram[digit];
            prefix = (prefix << 8) | (uint)digit;
        }

        return BitConverter.UInt32BitsToSingle(prefix >> 31 == 1 ? prefix ^ (1u << 31) : ~prefix);
    }

    private double Sum(Func<double, double> of)
    {
        Span<double> sum = [0];
        foreach (var (value, weight) in values)
            sum[0] += weight * of(value);
        cluster.Sum(sum);
        return sum[0];
    }
}
