using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// SNVRG exactly as Zhou, Xu and Gu (NeurIPS 2018) give it, for a finite sum of your own. One epoch is their
/// Algorithm 1, several are Algorithm 2, and several <see cref="Stages"/> are Algorithm 3 (SNVRG-PL).
/// </summary>
public sealed record SnvrgOptimizer
{
    // The constant C of the paper's theorems.
    private const double C = 600;

    // The theorems take M = 6L, and a step of 1/(10M).
    private const double InverseStepPerSmoothness = 10 * 6;

    /// <summary>The loop lengths and batch sizes of an epoch.</summary>
    public required Schedule Schedule { get; init => field = value ?? throw new ArgumentNullException(nameof(Schedule)); }

    /// <summary>The step (η, which the paper writes 1/(10M)). Positive.</summary>
    public required double StepSize { get; init => field = Positive(value, nameof(StepSize)); }

    /// <summary>The epochs in a stage (S). At least 1.</summary>
    public long Epochs { get; init => field = (long)Positive(value, nameof(Epochs)); } = 1;

    /// <summary>The runs of SNVRG, each from the output of the one before (U). At least 1.</summary>
    public int Stages { get; init => field = (int)Positive(value, nameof(Stages)); } = 1;

    /// <summary>The iterate that a stage puts out.</summary>
    public OutputIterate Output
    {
        get; init =>
        field = Enum.IsDefined(value) ? value : throw new ArgumentOutOfRangeException(nameof(Output));
    }

    /// <summary>Heavy-ball momentum, from 0 up to but not including 1. The paper's method has none.</summary>
    public double Momentum
    {
        get;
        init => field = value is >= 0 and < 1
            ? value
            : throw new ArgumentOutOfRangeException(nameof(Momentum), value, "Momentum must be at least 0 and below 1.");
    }

    /// <summary>Decides every batch and the drawn iterate.</summary>
    public int Seed { get; init; }

    /// <summary>The theorem's settings for an output with E‖∇F‖² ≤ ε². Fractions are rounded up.</summary>
    /// <param name="count">The number of terms (n).</param>
    /// <param name="smoothness">The averaged Lipschitz constant of the terms' gradients (L).</param>
    /// <param name="variance">A bound on the variance of a term's gradient (σ²).</param>
    /// <param name="initialGap">A bound on F(x₀) − F* (Δ).</param>
    /// <param name="accuracy">The gradient norm to reach (ε).</param>
    public static SnvrgOptimizer ForStationaryPoint(int count, double smoothness, double variance, double initialGap, double accuracy)
    {
        double squared = Positive(accuracy) * accuracy;
        int batch = BaseBatch(count, variance, 2 * C / squared);
        return FromTheory(batch, smoothness, 2 * C * smoothness * Positive(initialGap) / (Math.Sqrt(batch) * squared));
    }

    /// <summary>The theorem's settings for E[F − F*] ≤ ε on a gradient-dominated F (SNVRG-PL). Fractions are rounded up.</summary>
    /// <param name="count">The number of terms (n).</param>
    /// <param name="smoothness">The averaged Lipschitz constant of the terms' gradients (L).</param>
    /// <param name="variance">A bound on the variance of a term's gradient (σ²).</param>
    /// <param name="initialGap">A bound on F(x₀) − F* (Δ).</param>
    /// <param name="accuracy">The gap to reach (ε).</param>
    /// <param name="dominance">A constant with F − F* ≤ τ‖∇F‖² everywhere (τ); 1/(2λ) if F is λ-strongly convex.</param>
    public static SnvrgOptimizer ForGradientDominated(
        int count, double smoothness, double variance, double initialGap, double accuracy, double dominance)
    {
        int batch = BaseBatch(count, variance, 4 * C * Positive(dominance) / Positive(accuracy));
        int stages = (int)Math.Max(1, Math.Ceiling(Math.Log2(2 * Positive(initialGap) / accuracy)));
        return FromTheory(batch, smoothness, 2 * C * dominance * smoothness / Math.Sqrt(batch)) with { Stages = stages };
    }

    /// <summary>Minimises <paramref name="sum"/>.</summary>
    /// <param name="sum">The objective.</param>
    /// <param name="start">The first iterate (x₀).</param>
    /// <param name="afterEpoch">Receives each epoch's last iterate, and returns false to end the run there.</param>
    /// <param name="cancellationToken">Checked before every step.</param>
    /// <exception cref="ArithmeticException">The iterates left the finite numbers: the step is too large.</exception>
    public OptimizerResult Minimize(
        IFiniteSum sum,
        ReadOnlySpan<double> start,
        Func<OptimizerResult, bool>? afterEpoch = null,
        CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(sum);
        if (sum.Count < 1)
            throw new ArgumentException("The sum has no terms.", nameof(sum));
        if (start.IsEmpty || !TensorPrimitives.IsFiniteAll(start))
            throw new ArgumentException("The start must have at least one coordinate, and all must be finite.", nameof(start));

        double[] x = start.ToArray();
        var epoch = new Epoch<double[]>(new FiniteSumOracle(sum, x.Length));
        long epochs = 0, evaluations = 0;
        bool goOn = true;
        for (int stage = 0; stage < Stages && goOn; stage++)
        {
            double[] output = [.. x];
            double best = RankingValue(sum, x);
            var rule = new HeavyBall(this, output, SplitMix.Derive((ulong)Seed, ~stage), cancellationToken);
            for (long s = 0; s < Epochs && goOn; s++)
            {
                evaluations += epoch.Run(x, Schedule, rule, SplitMix.Derive((ulong)Seed, epochs++));
                if (!TensorPrimitives.IsFiniteAll<double>(x))
                    throw new ArithmeticException(
                        $"The iterates diverged in epoch {epochs}. Lower {nameof(StepSize)}, and check that every gradient is finite.");
                double value = RankingValue(sum, x);
                if (value < best)
                {
                    best = value;
                    output = [.. x];
                }

                goOn = afterEpoch?.Invoke(new OptimizerResult([.. x], epochs, evaluations)) ?? true;
            }

            if (Output != OutputIterate.Last)
                x = output;
        }

        return new OptimizerResult(x, epochs, evaluations);
    }

    private static int BaseBatch(int count, double variance, double rowsPerVariance)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(count, 1);
        if (!(variance >= 0))
            throw new ArgumentOutOfRangeException(nameof(variance), variance, "variance must be at least 0.");
        return (int)Math.Clamp(Math.Ceiling(variance * rowsPerVariance), 1, count);
    }

    private static SnvrgOptimizer FromTheory(int baseBatchSize, double smoothness, double epochs) => new()
    {
        Schedule = Schedule.FromTheory(baseBatchSize),
        StepSize = 1 / (InverseStepPerSmoothness * Positive(smoothness)),
        Epochs = (long)Math.Max(1, Math.Ceiling(epochs)),
        Output = OutputIterate.Drawn,
    };

    private static double Positive(double value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        value > 0 && double.IsFinite(value)
            ? value
            : throw new ArgumentOutOfRangeException(name, value, $"{name} must be positive and finite.");

    /// <summary>F(x) if the best iterate is wanted and F(x) is a number. Otherwise infinity, which is never the best.</summary>
    private double RankingValue(IFiniteSum sum, double[] x)
    {
        double value = Output == OutputIterate.Best ? sum.Value(x) : double.NaN;
        return double.IsNaN(value) ? double.PositiveInfinity : value;
    }

    /// <summary>
    /// The step, and a reservoir of the iterates that it leaves. Epochs are equally long, so one uniform draw over a
    /// stage is the paper's uniform draw among the epochs' uniform draws.
    /// </summary>
    private sealed class HeavyBall(SnvrgOptimizer settings, double[] drawn, ulong seed, CancellationToken cancellationToken)
        : IStepRule<double[]>
    {
        private readonly double[] _velocity = new double[drawn.Length];
        private SplitMix _random = new(seed);
        private long _steps;

        public void Step(double[] x, double[] estimate)
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (settings.Output == OutputIterate.Drawn && _random.NextDouble() * ++_steps < 1)
                x.CopyTo(drawn, 0);
            TensorPrimitives.MultiplyAdd<double>(_velocity, settings.Momentum, estimate, _velocity);
            TensorPrimitives.MultiplyAdd<double>(_velocity, -settings.StepSize, x, x);
        }
    }
}
