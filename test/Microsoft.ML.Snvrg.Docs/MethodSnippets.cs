namespace Microsoft.ML.Snvrg.Docs;

internal static class MethodSnippets
{
    public static void Minimize(double[] times, double[] readings)
    {
        #region Minimize
        var optimizer = new SnvrgOptimizer
        {
            Schedule = Schedule.Geometric(baseBatchSize: 512, ratio: 8),
            StepSize = 0.05,
            Epochs = 100,
            Output = OutputIterate.Best,
        };
        OptimizerResult fit = optimizer.Minimize(new RobustLine(times, readings), start: [0, 0]);
        Console.WriteLine($"Slope {fit.Point.Span[0]}, after {fit.GradientEvaluations} gradients");
        #endregion
    }

    #region Sum
    // f_i(a, b) = log(1 + r²) with r = a·t_i + b − y_i, which outliers barely move.
    private sealed class RobustLine(double[] t, double[] y) : IFiniteSum
    {
        public int Count => t.Length;

        public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
        {
            double r = (x[0] * t[term]) + x[1] - y[term], slope = 2 * r / (1 + (r * r));
            sum[0] += slope * t[term];
            sum[1] += slope;
        }

        public double Value(ReadOnlySpan<double> x)
        {
            (double a, double b) = (x[0], x[1]);
            return t.Zip(y, (ti, yi) => Math.Log(1 + Math.Pow((a * ti) + b - yi, 2))).Average();
        }
    }
    #endregion
}
