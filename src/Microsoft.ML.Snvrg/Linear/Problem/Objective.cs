using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>What one subproblem minimises, in the solver's coordinates.</summary>
internal sealed record Objective(LossFunction Loss, Regularizer Regularizer)
{
    // Derived: times this, any weight that is not practically zero is at least 1.
    private const float NonzeroToOne = 1e30f;

    /// <summary>
    /// The distance from zero to the subdifferential, given the loss's gradient. The columns are taken as centred, so that
    /// neither their units nor their offsets have a say in when a run stops.
    /// </summary>
    public double Stationarity(float[] x, float[] gradient, Coordinates coordinates, float[] scratch)
    {
        var layout = coordinates.Layout;
        ReadOnlySpan<Simd256> l2 = Simd256.Cast(Regularizer.L2.AsSpan()), mean = Simd256.Cast(coordinates.Mean.AsSpan()), slope = Simd256.Cast(scratch.AsSpan());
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
                squares += (distance * distance).Sum();
            }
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
