using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>
/// All of the objective but the loss, in the solver's coordinates u: Σ_j L2_j·u_j²/2 + Factor·P(PenaltyScale_j·|u_j|), for each
/// output. The scales turn a coordinate back into the weight that the user's strength is about. Both arrays have one
/// output's layout, with zeros for the bias and the padding.
/// </summary>
internal abstract class Regularizer(float[] l2, float[] penaltyScale, float factor)
{
    // Chosen by hand: slope over size is taken this far from zero, where it has reached its limit.
    private const float NearZero = 1e-6f;

    public float[] L2 => l2;

    public float[] PenaltyScale => penaltyScale;

    /// <summary>Whether the penalty takes a gradient step, rather than a proximal one.</summary>
    public abstract bool IsSmooth { get; }

    public bool IsConvex => factor == 0 || this is Specialized<L1Penalty>;

    protected float Factor => factor;

    public static Regularizer Of<TPenalty>(TPenalty penalty, float[] l2, float[] penaltyScale, float factor)
        where TPenalty : struct, IPenalty => new Specialized<TPenalty>(penalty, l2, penaltyScale, factor);

    /// <summary>The size of the penalty's slope at <paramref name="weight"/>, L2 apart.</summary>
    public abstract T Slope<T>(T weight, T penaltyScale)
        where T : struct, IElementwise<T>;

    /// <summary><see cref="Slope"/> for one output's weights. The two spans may be the same.</summary>
    public abstract void Slopes(ReadOnlySpan<float> weights, Span<float> slopes);

    /// <summary>
    /// <see cref="Slopes"/> for a few of an output's columns, from <paramref name="firstColumn"/> on. Returns the regularizer's value for
    /// them.
    /// </summary>
    public abstract float Evaluate(ReadOnlySpan<float> weights, int firstColumn, Span<float> slopes);

    /// <summary>The same regularizer with other arrays, for some of the columns.</summary>
    public abstract Regularizer With(float[] l2, float[] penaltyScale);

    /// <summary>The value for all outputs.</summary>
    public double Value(ReadOnlySpan<float> x)
    {
        Span<float> slopes = stackalloc float[Simd.MaxLanes];
        double total = 0;
        for (int at = 0; at < x.Length; at += slopes.Length)
            total += Evaluate(x.Slice(at, slopes.Length), at % l2.Length, slopes);
        return total;
    }

    /// <summary>
    /// For one output, the curvature of the least parabola about zero that lies above the smooth part and touches it at the weight.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Curvatures(ReadOnlySpan<float> weights, Span<float> curvatures)
    {
        if (!IsSmooth || factor == 0)
        {
            l2.CopyTo(curvatures);
            return;
        }

        Span<Simd256> result = Simd256.Cast(curvatures);
        ReadOnlySpan<Simd256> weight = Simd256.Cast(weights),
            scales = Simd256.Cast(penaltyScale.AsSpan()),
            ridge = Simd256.Cast(l2.AsSpan());
        static Simd256 OffZero(Simd256 weight, Simd256 penaltyScale) =>
            Simd256.Max(Simd256.Abs(weight), NearZero / Simd256.Max(1, penaltyScale));
        for (int j = 0; j < result.Length; j++)
            result[j] = OffZero(weight[j], scales[j]);
        Slopes(curvatures, curvatures);
        for (int j = 0; j < result.Length; j++)
            result[j] = ridge[j] + (result[j] / OffZero(weight[j], scales[j]));
    }

    private sealed class Specialized<TPenalty>(TPenalty penalty, float[] l2, float[] penaltyScale, float factor)
        : Regularizer(l2, penaltyScale, factor)
        where TPenalty : struct, IPenalty
    {
        private readonly TPenalty _penalty = penalty;

        public override bool IsSmooth => _penalty.IsSmooth;

        public override Regularizer With(float[] l2, float[] penaltyScale) => new Specialized<TPenalty>(_penalty, l2, penaltyScale, Factor);

        public override T Slope<T>(T weight, T penaltyScale) => Factor * penaltyScale * _penalty.Slope(penaltyScale * T.Abs(weight));

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public override void Slopes(ReadOnlySpan<float> weights, Span<float> slopes)
        {
            ReadOnlySpan<Simd256> weight = Simd256.Cast(weights), scales = Simd256.Cast(PenaltyScale.AsSpan());
            var slope = Simd256.Cast(slopes);
            var penalty = _penalty;
            Simd256 factor = Factor;
            for (int j = 0; j < scales.Length; j++)
                slope[j] = factor * scales[j] * penalty.Slope(scales[j] * Simd256.Abs(weight[j]));
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public override float Evaluate(ReadOnlySpan<float> weights, int firstColumn, Span<float> slopes)
        {
            ReadOnlySpan<Simd256> weight = Simd256.Cast(weights),
                scales = Simd256.Cast(PenaltyScale.AsSpan(firstColumn)),
                ridge = Simd256.Cast(L2.AsSpan(firstColumn));
            var slope = Simd256.Cast(slopes);
            var penalty = _penalty;
            Simd256 factor = Factor;
            Simd256 total = 0;
            for (int j = 0; j < weight.Length; j++)
            {
                var size = scales[j] * Simd256.Abs(weight[j]);
                total += 0.5f * ridge[j] * weight[j] * weight[j];
                total += Factor == 0 ? 0 : factor * penalty.Value(size);
                slope[j] = Factor == 0 ? 0 : factor * scales[j] * penalty.Slope(size);
            }

            return total.Sum();
        }
    }
}
