namespace Samples.PaperExperiments.Output;

internal static class Statistics
{
    public static double Median(this IEnumerable<double> values)
    {
        double[] sorted = [.. values.Order()];
        return (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;
    }

    /// <summary>The p of the least-squares fit of log y = c + p · log x.</summary>
    public static double Exponent(IEnumerable<(double X, double Y)> points)
    {
        (double X, double Y)[] logs = [.. points.Select(point => (Math.Log(point.X), Math.Log(point.Y)))];
        double centre = logs.Average(point => point.X);
        return logs.Sum(point => (point.X - centre) * point.Y) / logs.Sum(point => (point.X - centre) * (point.X - centre));
    }
}
