using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>What one subproblem minimises, in the solver's coordinates.</summary>
/// <param name="Loss">The loss.</param>
/// <param name="Regularizer">All the rest.</param>
/// <param name="IsSquared">Whether the loss is the squared one, whose slopes have no bound.</param>
/// <param name="Description">The loss and the hyperparameters in words, which tell one objective from another in a checkpoint.</param>
internal sealed record Objective(LossFunction Loss, Regularizer Regularizer, bool IsSquared, string Description)
{
    // Derived: times this, any weight that is not practically zero is at least 1.
    private const float NonzeroToOne = 1e30f;

    // Derived: scores of this size round at 2e-6, a fifth of the default tolerance. Beyond it, stationarity is relative to them.
    private const double LargeScore = 30;

    /// <summary>
    /// The distance from zero to the subdifferential, given the loss's gradient. The columns are taken as centred, so that
    /// neither their units nor their offsets have a say in when a run stops. What magnifies the gradient's rounding error is
    /// divided out: very large scores, and the squared loss's large slopes.
    /// </summary>
    public double Stationarity(float[] x, float[] gradient, double loss, Coordinates coordinates, float[] scratch)
    {
        var layout = coordinates.Layout;
        ReadOnlySpan<Simd256> l2 = Simd256.Cast(Regularizer.L2.AsSpan());
        ReadOnlySpan<Simd256> mean = Simd256.Cast(coordinates.Mean.AsSpan());
        ReadOnlySpan<Simd256> weight = Simd256.Cast(coordinates.GradientWeight.AsSpan());
        ReadOnlySpan<Simd256> slope = Simd256.Cast(scratch.AsSpan());
        double squares = 0;
        for (int output = 0; output < layout.Outputs; output++)
        {
            Regularizer.Slopes(layout.Output(x, output), scratch);
            ReadOnlySpan<Simd256> w = Simd256.Cast(layout.Output(x, output)), g = Simd256.Cast(layout.Output(gradient, output));
            float biasSlope = layout.Output(gradient, output)[layout.Bias];
            for (int j = 0; j < w.Length; j++)
            {
                // The penalty's subdifferential is an interval: one point away from zero, and ± its slope at zero.
                var smooth = g[j] + (l2[j] * w[j]) - (mean[j] * biasSlope);
                var away = Simd256.Min(1, Simd256.Abs(w[j]) * NonzeroToOne);
                var distance = Simd256.Max(0, Simd256.Abs(smooth + (away * Simd256.CopySign(slope[j], w[j]))) - ((1 - away) * slope[j]));
                distance *= weight[j];
                squares += (distance * distance).Sum();
            }
        }

        double slopeSize = IsSquared ? Math.Sqrt(2 * loss) : 0;
        return Math.Sqrt(squares) / Math.Max(1, Math.Max(slopeSize, ScoreSize(x, coordinates) / LargeScore));
    }

    /// <summary>The typical size of the terms that a score adds up, which its rounding error follows.</summary>
    public static double ScoreSize(float[] x, Coordinates coordinates)
    {
        ReadOnlySpan<Simd256> deviation = Simd256.Cast(coordinates.FeltDeviation.AsSpan());
        double squares = 0;
        for (var rest = Simd256.Cast(x.AsSpan()); !rest.IsEmpty; rest = rest[deviation.Length..])
        {
            for (int j = 0; j < deviation.Length; j++)
                squares += (rest[j] * deviation[j] * rest[j] * deviation[j]).Sum();
        }

        return Math.Sqrt(squares);
    }

    /// <summary>A point beyond <paramref name="x"/>, away from <paramref name="before"/>. Under a sparse penalty a zero stays zero.</summary>
    public float[] Extrapolate(float[] x, float[] before, float momentum)
    {
        float[] beyond = [.. x];
        for (int j = 0; j < x.Length && momentum > 0; j++)
            beyond[j] += x[j] != 0 || Regularizer.IsSmooth ? momentum * (x[j] - before[j]) : 0;
        return beyond;
    }

    /// <summary>
    /// Adding one number to a feature's weight in every class changes no probability, so the loss is flat that way and the
    /// preconditioner of each class would crawl along it. This moves straight to where a smooth regularizer's bound is least.
    /// </summary>
    public void CentreClasses(float[] x, Layout layout)
    {
        if (layout.Outputs == 1 || !Regularizer.IsSmooth)
            return;

        float[] pull = new float[layout.Columns], stiffness = new float[layout.Columns], scratch = new float[layout.Stride];
        for (int output = 0; output < layout.Outputs; output++)
        {
            var w = layout.Output(x, output);
            Regularizer.Curvatures(w, scratch);
            for (int j = 0; j < pull.Length; j++)
            {
                pull[j] += scratch[j] * w[j];
                stiffness[j] += scratch[j];
            }
        }

        for (int output = 0; output < layout.Outputs; output++)
        {
            var w = layout.Output(x, output);
            for (int j = 0; j < pull.Length; j++)
                w[j] -= stiffness[j] > 0 ? pull[j] / stiffness[j] : 0;
        }
    }
}
