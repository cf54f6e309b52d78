namespace Microsoft.ML.Snvrg.Tests.Optimization;

/// <summary>The paper's theorems with their own parameters, on a sum whose L, σ², Δ and τ are known.</summary>
public sealed class TheoremTests
{
    private const double C = 600;

    // Near the minimum, where the terms' noise dwarfs the gradient.
    private const double NearMinimum = 1e-4;

    [Theory]
    [InlineData(1_000_000, 3, 14_400, 800)] // B = 1200 · 3 / 0.25 and S = 1200 · 2 · 10 / (120 · 0.25).
    [InlineData(49, 3, 49, 13_715)]
    [InlineData(49, double.PositiveInfinity, 49, 13_715)]
    [InlineData(49, 0, 1, 96_000)]
    public void The_settings_for_a_stationary_point_are_the_theorems(int n, double variance, int batch, long epochs) =>
        AssertSettings(
            SnvrgOptimizer.ForStationaryPoint(n, smoothness: 2, variance, initialGap: 10, accuracy: 0.5), batch, epochs, stages: 1);

    [Theory]
    [InlineData(1_000_000, 10, 57_600, 40, 6)] // B = 2400 · 4 · 3 / 0.5, S = 1200 · 4 · 2 / 240 and U = ⌈log 40⌉.
    [InlineData(49, 8, 49, 1372, 5)]
    [InlineData(49, 0.01, 49, 1372, 1)]
    public void The_settings_for_a_gradient_dominated_sum_are_the_theorems(int n, double gap, int batch, long epochs, int stages) =>
        AssertSettings(
            SnvrgOptimizer.ForGradientDominated(n, smoothness: 2, variance: 3, gap, accuracy: 0.5, dominance: 4), batch, epochs, stages);

    [Theory]
    [InlineData(256, 256, 2)]
    [InlineData(256, 256, NearMinimum)]
    [InlineData(1000, 1000, NearMinimum)]
    [InlineData(4096, 16, 2)]
    [InlineData(4096, 100, NearMinimum)]
    public void One_epoch_meets_its_bound(int n, int batch, double start)
    {
        var (gradient, descent) = OneEpoch(n, Lemma(batch), start);
        Assert.InRange(gradient, double.Epsilon, descent + (batch < n ? C * Ripple.Variance / batch : 0));
    }

    [Fact]
    public void The_bound_fails_without_variance_reduction_at_the_same_step_and_more_cost()
    {
        var lemma = Lemma(1000);
        var sgd = lemma with { Schedule = new Schedule(800), Epochs = lemma.Schedule.StepsPerEpoch };
        Assert.True(sgd.Epochs * 800 > lemma.Schedule.EvaluationsPerEpoch(1000));

        var (gradient, descent) = OneEpoch(1000, sgd, NearMinimum, steps: Math.Sqrt(1000));
        Assert.True(gradient > descent);
    }

    [Fact]
    public void The_bound_fails_with_a_step_twelve_times_shorter()
    {
        var (gradient, descent) = OneEpoch(256, Lemma(256) with { StepSize = Lemma(256).StepSize / 12 }, start: 2);
        Assert.True(gradient > descent);
    }

    [Fact]
    public void The_bound_fails_without_its_variance_term_when_the_base_batch_is_a_sample()
    {
        var (gradient, descent) = OneEpoch(4096, Lemma(100), NearMinimum);
        Assert.True(gradient > descent);
    }

    [Fact]
    public void Snvrg_reaches_the_gradient_norm_that_it_was_set_up_for()
    {
        const double Accuracy = 2, Start = 3;
        Assert.True(Ripple.Slope(Start) > 2 * Accuracy);
        var optimizer = SnvrgOptimizer.ForStationaryPoint(16, Ripple.Smoothness, Ripple.Variance, Ripple.F(Start), Accuracy);

        Assert.InRange(Outputs(optimizer, Start).Average(x => Math.Pow(Ripple.Slope(x), 2)), 0, Accuracy * Accuracy);
    }

    [Fact]
    public void Snvrg_pl_reaches_the_gap_that_it_was_set_up_for()
    {
        const double Accuracy = 0.5, Start = 3, Dominance = 3;
        Assert.All(Enumerable.Range(1, 1000).Select(i => i / 100.0), x =>
            Assert.True(Ripple.F(x) <= Dominance * Math.Pow(Ripple.Slope(x), 2)));
        var optimizer = SnvrgOptimizer.ForGradientDominated(16, Ripple.Smoothness, Ripple.Variance, Ripple.F(Start), Accuracy, Dominance);

        Assert.InRange(Outputs(optimizer, Start).Average(Ripple.F), 0, Accuracy);
    }

    private static SnvrgOptimizer Lemma(int batch) =>
        new() { Schedule = Schedule.FromTheory(batch), StepSize = 1 / (10 * 6 * Ripple.Smoothness) };

    private static IEnumerable<double> Outputs(SnvrgOptimizer optimizer, double start) =>
        Enumerable.Range(0, 2).Select(seed => (optimizer with { Seed = seed }).Minimize(new Ripple(16), [start]).Point.Span[0]);

    /// <summary>E‖∇F(drawn)‖² and C · L/√B · E[F(first) − F(last)], over 200 seeds.</summary>
    private static (double Gradient, double Descent) OneEpoch(int n, SnvrgOptimizer optimizer, double start, double? steps = null)
    {
        var runs = Enumerable.Range(0, 200).Select(seed =>
        {
            double last = double.NaN;
            double drawn = (optimizer with { Output = OutputIterate.Drawn, Seed = seed }).Minimize(new Ripple(n), [start], state =>
            {
                last = state.Point.Span[0];
                return true;
            }).Point.Span[0];
            return (Gradient: Math.Pow(Ripple.Slope(drawn), 2), Fall: Ripple.F(start) - Ripple.F(last));
        }).ToArray();

        return (
            runs.Average(run => run.Gradient),
            C * Ripple.Smoothness / (steps ?? Math.Sqrt(optimizer.Schedule.BaseBatchSize)) * runs.Average(run => run.Fall));
    }

    private static void AssertSettings(SnvrgOptimizer optimizer, int batch, long epochs, int stages)
    {
        Assert.Equal(Schedule.FromTheory(batch).ToString(), optimizer.Schedule.ToString());
        Assert.Equal(
            (1.0 / 120, epochs, stages, OutputIterate.Drawn, 0),
            (optimizer.StepSize, optimizer.Epochs, optimizer.Stages, optimizer.Output, optimizer.Momentum));
    }

    /// <summary>f_i(x) = x² + 3 sin² x ± 6 sin(x + 1), with each sign on half of the terms. F is nonconvex, |F″| ≤ 8 and F* = 0.</summary>
    private sealed class Ripple(int count) : IFiniteSum
    {
        public const double Smoothness = 10;
        public const double Variance = 36;

        private (double X, double Slope, double Noise) _last = (double.NaN, 0, 0);

        public int Count => count;

        public static double F(double x) => (x * x) + (3 * Math.Sin(x) * Math.Sin(x));

        public static double Slope(double x) => (2 * x) + (3 * Math.Sin(2 * x));

        public double Value(ReadOnlySpan<double> x) => F(x[0]);

        public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
        {
            if (x[0] != _last.X)
                _last = (x[0], Slope(x[0]), 6 * Math.Cos(x[0] + 1));
            sum[0] += _last.Slope + (term % 2 == 0 ? _last.Noise : -_last.Noise);
        }
    }
}
