using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// A loss chosen at run time. One virtual call covers many rows, and the loss itself is inlined into the loop. Two of the same loss are
/// equal.
/// </summary>
internal abstract class LossFunction : ILoss
{
    /// <summary>Whether it is the squared loss, whose slope has no bound and whose curvature is the same everywhere.</summary>
    public bool IsSquared => this is Specialized<SquaredLoss>;

    /// <summary>If set, the loss is a cross-entropy whose input is the label's log-likelihood under these, in place of log p_y.</summary>
    public Mistakes? Mistakes { get; private init; }

    public static LossFunction Under(Mistakes mistakes) => new Specialized<SoftmaxLoss>(default) { Mistakes = mistakes };

    public static LossFunction Of<TLoss>(TLoss loss)
        where TLoss : struct, ILoss => new Specialized<TLoss>(loss);

    public abstract T Value<T>(T score, T label)
        where T : struct, IElementwise<T>;

    public abstract T Slope<T>(T score, T label)
        where T : struct, IElementwise<T>;

    public abstract T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>;

    /// <summary>Fills <paramref name="results"/>, which may be the scores themselves, and whose length is padded.</summary>
    public abstract void Apply(LossPart part, ReadOnlySpan<float> scores, ReadOnlySpan<float> labels, Span<float> results);

    private sealed class Specialized<TLoss>(TLoss loss) : LossFunction
        where TLoss : struct, ILoss
    {
        private readonly TLoss _loss = loss;

        public override bool Equals(object? other) =>
            other is Specialized<TLoss> same && same._loss.Equals(_loss) && same.Mistakes == Mistakes;

        public override int GetHashCode() => _loss.GetHashCode();

        public override T Value<T>(T score, T label) => _loss.Value(score, label);

        public override T Slope<T>(T score, T label) => _loss.Slope(score, label);

        public override T Curvature<T>(T score, T label) => _loss.Curvature(score, label);

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public override void Apply(LossPart part, ReadOnlySpan<float> scores, ReadOnlySpan<float> labels, Span<float> results)
        {
            ReadOnlySpan<Simd256> score = Simd256.Cast(scores), label = Simd256.Cast(labels);
            var result = Simd256.Cast(results);
            var loss = _loss;
            for (int i = 0; i < result.Length; i++)
            {
                result[i] = part switch
                {
                    LossPart.Value => loss.Value(score[i], label[i]),
                    LossPart.Slope => loss.Slope(score[i], label[i]),
                    _ => loss.Curvature(score[i], label[i]),
                };
            }
        }
    }
}

/// <summary>Which member of <see cref="ILoss"/> to compute.</summary>
internal enum LossPart
{
    Value,
    Slope,
    Curvature,
}
