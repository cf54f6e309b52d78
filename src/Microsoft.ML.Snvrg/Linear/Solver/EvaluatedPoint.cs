using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The mean loss at a point, and its gradient, over all ranks.</summary>
internal sealed record LossGradient(double Value, float[] Gradient);

/// <summary>An iterate on the host, with what its full gradient tells about an objective.</summary>
internal sealed class EvaluatedPoint
{
    // Derived: times this, any weight that is not practically zero is at least 1.
    private const float NonzeroToOne = 1e30f;

    // Derived: scores of this size round at 2e-6, a fifth of the default tolerance. Beyond it, stationarity is relative to them.
    private const double LargeScore = 30;

    // Chosen by hand: so many columns are summed in single precision before they carry into double.
    private const int TileColumns = 128;

    public EvaluatedPoint(float[] x, LossGradient loss, Objective objective, Coordinates coordinates, WorkerTeam team)
    {
        X = x;
        Loss = loss;
        Gradient = GC.AllocateUninitializedArray<float>(x.Length);
        var slices = new Sums[coordinates.Layout.Slices];
        team.For(slices.Length, (slice, _) => slices[slice] = Measure(slice, objective, coordinates));

        Objective = loss.Value + slices.Sum(sums => sums.Regularizer);
        ScoreSize = Math.Sqrt(slices.Sum(sums => sums.SquaredScore));
        double slopeSize = objective.Loss.IsSquared ? Math.Sqrt(2 * loss.Value) : 0;
        SquaredGradient = slices.Sum(sums => sums.SquaredDistance);
        Stationarity = Math.Sqrt(SquaredGradient) / Math.Max(1, Math.Max(slopeSize, ScoreSize / LargeScore));
    }

    public float[] X { get; }

    public LossGradient Loss { get; }

    public double Objective { get; }

    /// <summary>The whole objective's gradient. A sparse penalty adds nothing to that of a weight that is zero.</summary>
    public float[] Gradient { get; }

    /// <summary>
    /// The squared distance from zero to the subdifferential. The columns are taken as centred, so that neither their units nor their
    /// offsets have a say in when a run stops.
    /// </summary>
    public double SquaredGradient { get; }

    /// <summary>
    /// That distance, with what magnifies its rounding error divided out: very large scores, and the squared loss's large slopes.
    /// </summary>
    public double Stationarity { get; }

    /// <summary>The typical size of the terms that a score adds up, which its rounding error follows.</summary>
    public double ScoreSize { get; }

    public Solution ToSolution(StopReason reason) => new(X, Objective, Stationarity, reason);

    private static ReadOnlySpan<Simd256> Registers(float[] values, int first, int count) => Simd256.Cast(values.AsSpan(first, count));

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Sums Measure(int slice, Objective objective, Coordinates coordinates)
    {
        var layout = coordinates.Layout;
        var (first, end) = layout.Slice(slice);
        Span<float> slopes = stackalloc float[TileColumns];
        Sums sums = default;
        for (int output = 0; output < layout.Outputs; output++)
        {
            Simd256 biasSlope = Loss.Gradient[(output * layout.Stride) + layout.Bias];
            for (int column = first; column < end; column += TileColumns)
            {
                int count = Math.Min(TileColumns, end - column);
                int at = (output * layout.Stride) + column;
                sums.Regularizer += objective.Regularizer.Evaluate(X.AsSpan(at, count), column, slopes);

                ReadOnlySpan<Simd256> w = Registers(X, at, count), g = Registers(Loss.Gradient, at, count), slope = Simd256.Cast(slopes);
                ReadOnlySpan<Simd256> l2 = Registers(objective.Regularizer.L2, column, count),
                    mean = Registers(coordinates.Mean, column, count);
                ReadOnlySpan<Simd256> weight = Registers(coordinates.GradientWeight, column, count),
                    deviation = Registers(coordinates.FeltDeviation, column, count);
                var whole = Simd256.Cast(Gradient.AsSpan(at, count));
                Simd256 squaredDistance = 0, squaredScore = 0;
                for (int j = 0; j < w.Length; j++)
                {
                    // The penalty's subdifferential is an interval: one point away from zero, and ± its slope at zero.
                    var away = Simd256.Min(1, Simd256.Abs(w[j]) * NonzeroToOne);
                    var gradient = whole[j] = g[j] + (l2[j] * w[j]) + (away * Simd256.CopySign(slope[j], w[j]));
                    var distance = weight[j] * Simd256.Max(0, Simd256.Abs(gradient - (mean[j] * biasSlope)) - ((1 - away) * slope[j]));
                    squaredDistance.AddProduct(distance, distance);
                    squaredScore.AddProduct(w[j] * deviation[j], w[j] * deviation[j]);
                }

                sums.SquaredDistance += squaredDistance.Sum();
                sums.SquaredScore += squaredScore.Sum();
            }
        }

        return sums;
    }

    private record struct Sums(double Regularizer, double SquaredDistance, double SquaredScore);
}
