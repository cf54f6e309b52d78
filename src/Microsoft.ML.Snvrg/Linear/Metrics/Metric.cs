using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Linear.Metrics;

/// <summary>
/// An approximate inverse Hessian for one output. Centring the columns on <see cref="Mean"/> parts the bias from the
/// weights; the weights then get P = Diagonal + Sign · Σ_k f_k f_kᵀ. The factors f_k are the rows of an inverse
/// Cholesky factor, or a few leading eigenvectors whose steps are to be shortened, or none at all.
/// </summary>
/// <remarks>Vectors have one output's <see cref="Layout"/>, with zeros for the bias and the padding.</remarks>
internal sealed class Metric(float[] mean, float[] diagonal, float inverseBiasCurvature, FactorRows factors, float sign)
{
    public float[] Mean => mean;

    public float[] Diagonal => diagonal;

    public float InverseBiasCurvature => inverseBiasCurvature;

    public FactorRows Factors => factors;

    public float Sign => sign;

    /// <summary>direction += Sign · Σ_k f_k (f_k · gradient), four factors at a time, each read from memory once.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public unsafe void AddFactors(ReadOnlySpan<float> gradient, Span<float> direction)
    {
        fixed (Lanes* g = Lanes.Of(gradient), sum = Lanes.Of(direction), first = Lanes.Of(factors.Values.AsSpan()))
        {
            var f0 = first;
            for (int k = 0; k < factors.Count; k += FactorRows.Group)
            {
                int length = factors.Length(k) / Lanes.Count;
                Lanes* f1 = f0 + length, f2 = f1 + length, f3 = f2 + length;
                Lanes t0 = 0, t1 = 0, t2 = 0, t3 = 0;
                for (int j = 0; j < length; j++)
                {
                    t0 = Lanes.MultiplyAdd(f0[j], g[j], t0);
                    t1 = Lanes.MultiplyAdd(f1[j], g[j], t1);
                    t2 = Lanes.MultiplyAdd(f2[j], g[j], t2);
                    t3 = Lanes.MultiplyAdd(f3[j], g[j], t3);
                }

                (t0, t1, t2, t3) = (sign * t0.Sum(), sign * t1.Sum(), sign * t2.Sum(), sign * t3.Sum());
                for (int j = 0; j < length; j++)
                    sum[j] = Lanes.MultiplyAdd(f0[j], t0, Lanes.MultiplyAdd(f1[j], t1, Lanes.MultiplyAdd(f2[j], t2, Lanes.MultiplyAdd(f3[j], t3, sum[j]))));
                f0 = f3 + length;
            }
        }
    }
}
