using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>
/// All of the objective but the loss, in the solver's coordinates u: Σ_j L2_j·u_j²/2 + Factor·P(Gain_j·|u_j|), for each
/// output. The gains turn a coordinate back into the weight that the user's strength is about. Both arrays have one
/// output's layout, with zeros for the bias and the padding.
/// </summary>
internal abstract class Regularizer(float[] l2, float[] gain, float factor)
{
    public float[] L2 => l2;

    public float[] Gain => gain;

    /// <summary>Whether the penalty takes a gradient step, rather than a proximal one.</summary>
    public abstract bool IsSmooth { get; }

    protected float Factor => factor;

    public static Regularizer Of<TPenalty>(TPenalty penalty, float[] l2, float[] gain, float factor)
        where TPenalty : struct, IPenalty => new Specialized<TPenalty>(penalty, l2, gain, factor);

    /// <summary>The size of the penalty's slope at <paramref name="weight"/>, L2 apart.</summary>
    public abstract T Slope<T>(T weight, T gain)
        where T : struct, ILanes<T>;

    /// <summary><see cref="Slope"/> for one output's weights. The two spans may be the same.</summary>
    public abstract void Slopes(ReadOnlySpan<float> weights, Span<float> slopes);

    /// <summary>The value for all outputs.</summary>
    public abstract double Value(ReadOnlySpan<float> x);

    /// <summary>For one output, the curvature of the least parabola about zero that lies above the smooth part and touches it at the weight.</summary>
    public void Curvatures(ReadOnlySpan<float> weights, Span<float> curvatures)
    {
        if (!IsSmooth)
        {
            l2.CopyTo(curvatures);
            return;
        }

        Span<Lanes> result = Lanes.Of(curvatures);
        ReadOnlySpan<Lanes> weight = Lanes.Of(weights), gains = Lanes.Of(gain.AsSpan()), ridge = Lanes.Of(l2.AsSpan());
        static Lanes OffZero(Lanes weight, Lanes gain) => Lanes.Max(Lanes.Abs(weight), 1e-6f / Lanes.Max(1, gain));
        for (int j = 0; j < result.Length; j++)
            result[j] = OffZero(weight[j], gains[j]);
        Slopes(curvatures, curvatures);
        for (int j = 0; j < result.Length; j++)
            result[j] = ridge[j] + (result[j] / OffZero(weight[j], gains[j]));
    }

    private sealed class Specialized<TPenalty>(TPenalty penalty, float[] l2, float[] gain, float factor) : Regularizer(l2, gain, factor)
        where TPenalty : struct, IPenalty
    {
        private readonly TPenalty _penalty = penalty;

        public override bool IsSmooth => _penalty.IsSmooth;

        public override T Slope<T>(T weight, T gain) => Factor * gain * _penalty.Slope(gain * T.Abs(weight));

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public override void Slopes(ReadOnlySpan<float> weights, Span<float> slopes)
        {
            ReadOnlySpan<Lanes> weight = Lanes.Of(weights), gains = Lanes.Of(Gain.AsSpan());
            var slope = Lanes.Of(slopes);
            var (penalty, scale) = (_penalty, (Lanes)Factor);
            for (int j = 0; j < gains.Length; j++)
                slope[j] = scale * gains[j] * penalty.Slope(gains[j] * Lanes.Abs(weight[j]));
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public override double Value(ReadOnlySpan<float> x)
        {
            ReadOnlySpan<Lanes> gains = Lanes.Of(Gain.AsSpan()), ridge = Lanes.Of(L2.AsSpan());
            double total = 0;
            for (var rest = Lanes.Of(x); !rest.IsEmpty; rest = rest[gains.Length..])
            {
                for (int j = 0; j < gains.Length; j++)
                    total += ((0.5f * ridge[j] * rest[j] * rest[j]) + (Factor * _penalty.Value(gains[j] * Lanes.Abs(rest[j])))).Sum();
            }

            return total;
        }
    }
}
