using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Labels, residuals or a column's values that the ranks hold between them, and estimates of their centre and spread. Every method is
/// collective.
/// </summary>
internal sealed class WeightedValues((float Value, float Weight)[] values, ICluster cluster)
{
    // Derived: a normal variable's standard deviation over the median of its size.
    public const double PerMedianDeviation = 1.4826;

    // Chosen by hand: beyond this many spreads a value is wild, and the spread is widened so many times to take in the rest.
    private const double Reach = 4;
    private const int Widenings = 5;

    // Keeps an exact tie from being decided by rounding, so that a weight of 2 equals a repeated row.
    private const double TieMargin = 1e-6;

    public double TotalWeight => Sum(_ => 1);

    public double Mean() => Sum(value => value) / Sum(_ => 1);

    public double Deviation(double centre) => Math.Sqrt(Sum(value => (value - centre) * (value - centre)) / Sum(_ => 1));

    public double Median() => Quantile(0.5);

    /// <summary>The share of the weight on values that pass a test.</summary>
    public double Share(Func<double, bool> test) => Sum(value => test(value) ? 1 : 0) / TotalWeight;

    /// <summary>The distances from <paramref name="centre"/> of the values that differ from it.</summary>
    public WeightedValues Distances(double centre) =>
        new([.. values.Where(item => item.Value != centre)
            .Select(item => ((float)Math.Min(float.MaxValue, Math.Abs(item.Value - centre)), item.Weight))], cluster);

    public WeightedValues Without(double value) => new(Array.FindAll(values, item => item.Value != value), cluster);

    public WeightedValues Clamp(double min, double max) =>
        new(Array.ConvertAll(values, item => ((float)Math.Clamp(item.Value, min, max), item.Weight)), cluster);

    /// <summary>The weight, and the number of values, in each of some bins.</summary>
    public (double[] Weights, double[] Counts) Histogram(int bins, Func<double, int> binOf)
    {
        double[] sums = new double[2 * bins];
        foreach (var (value, weight) in values)
        {
            int bin = binOf(value);
            sums[bin] += weight;
            sums[bins + bin]++;
        }

        cluster.Sum(sums);
        return (sums[..bins], sums[bins..]);
    }

    /// <summary>
    /// The spread about <paramref name="centre"/> of the values that are not wild, or 0 if all are equal to it. It starts from the
    /// median deviation, and then takes in whatever lies within a few spreads: that follows a heavy tail, which a model should
    /// still fit, but does not cross the gap to outliers.
    /// </summary>
    public double RobustDeviation(double centre)
    {
        if (Sum(value => value != centre ? 1 : 0) == 0)
            return 0;

        double spread = PerMedianDeviation * Distances(centre).Median();
        for (int round = 0; round < Widenings; round++)
        {
            bool Near(double value) => Math.Abs(value - centre) <= Reach * spread;
            spread = Math.Max(
                spread, Math.Sqrt(Sum(value => Near(value) ? (value - centre) * (value - centre) : 0) / Sum(value => Near(value) ? 1 : 0)));
        }

        return spread;
    }

    /// <summary>
    /// The root mean square with wild values clipped. Unlike <see cref="RobustDeviation"/>, it answers to a small gain in fit.
    /// </summary>
    public double ClippedDeviation()
    {
        double bound = Reach * RobustDeviation(centre: 0);
        return Math.Sqrt(Sum(value => Math.Min(value * value, bound * bound)) / Sum(_ => 1));
    }

    /// <summary>
    /// The lower quantile, found a byte of its sort key at a time from histograms, which add up over the ranks where sorted lists would
    /// not.
    /// </summary>
    public float Quantile(double share)
    {
        static uint Key(uint bits) => bits >> 31 == 1 ? ~bits : bits | (1u << 31);
        var keys = Array.ConvertAll(values, item => (Key: Key(BitConverter.SingleToUInt32Bits(item.Value)), item.Weight));

        double rest = (share - TieMargin) * TotalWeight;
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

    /// <summary>The weighted sum of a function of the values.</summary>
    public double Sum(Func<double, double> of)
    {
        Span<double> sum = [0];
        foreach (var (value, weight) in values)
            sum[0] += weight * of(value);
        cluster.Sum(sum);
        return sum[0];
    }
}
