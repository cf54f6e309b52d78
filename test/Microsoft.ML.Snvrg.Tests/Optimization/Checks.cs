using CsCheck;

namespace Microsoft.ML.Snvrg.Tests.Optimization;

internal static class Checks
{
    /// <summary>CsCheck's seed fixes only its first case, so each case is given its own.</summary>
    public static void ForSeededCases<T>(this Gen<T> cases, int count, Action<T> assert)
    {
        for (ulong i = 0; i < (ulong)count; i++)
            cases.Sample(assert, seed: new PCG(1, (i + 1) * 0x9E3779B97F4A7C15).ToString(), iter: 1, threads: 1);
    }

    public static void Close(double[] expected, ReadOnlySpan<double> actual)
    {
        Assert.Equal(expected.Length, actual.Length);
        for (int j = 0; j < expected.Length; j++)
            Assert.Equal(expected[j], actual[j], 1e-11);
    }

    /// <summary>Every one of the outcomes occurs, and Pearson's statistic is within five standard deviations of its mean.</summary>
    public static void Uniform<T>(IEnumerable<T> draws, int outcomes)
    {
        int[] counts = [.. draws.CountBy(draw => draw).Select(pair => pair.Value)];
        Assert.Equal(outcomes, counts.Length);
        double expected = counts.Average();
        Assert.InRange(
            counts.Sum(count => Math.Pow(count - expected, 2) / expected), 0, outcomes - 1 + (5 * Math.Sqrt(2 * (outcomes - 1))));
    }
}
