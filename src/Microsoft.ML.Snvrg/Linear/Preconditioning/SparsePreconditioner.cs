using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The preconditioner of sparse steps: a diagonal D on columns that are centred on μ, the same for every output. A step along a row z
/// moves the weights by D·z − D·μ and the bias by 1/h − μ·D·(z − μ), where h is the bias's curvature. Only the first term depends
/// on which columns the row has, so the others can be kept as one number for each output until the epoch ends.
/// </summary>
/// <param name="Mean">μ.</param>
/// <param name="Diagonal">D, with zeros for the bias and the padding.</param>
/// <param name="InverseBiasCurvature">1/h.</param>
/// <param name="Distance">The most that an epoch's steps may add up to.</param>
/// <param name="EffectiveWeights">As in <see cref="Preconditioner"/>.</param>
internal sealed record SparsePreconditioner(
    float[] Mean, float[] Diagonal, float InverseBiasCurvature, double Distance, double EffectiveWeights)
{
    /// <summary>D·μ.</summary>
    public float[] Shift { get; } = Product(Diagonal, Mean);

    /// <summary>1/h + μ·D·μ: how far a step along a row without features moves the bias.</summary>
    public float BiasGain { get; } = InverseBiasCurvature + SquaredLength(Mean, Diagonal);

    /// <summary>z·D·μ for each row.</summary>
    public float[] RowShifts { get; set; } = [];

    /// <summary>For each row, how far a step along it moves its own score.</summary>
    public float[] RowGains { get; set; } = [];

    /// <summary>Writes the step along a whole gradient, for one output.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Step(ReadOnlySpan<float> gradient, int bias, float stepSize, Span<float> move)
    {
        ReadOnlySpan<Simd256> g = Simd256.Cast(gradient), mean = Simd256.Cast(Mean.AsSpan()), diagonal = Simd256.Cast(Diagonal.AsSpan());
        var moves = Simd256.Cast(move);
        Simd256 biasSlope = gradient[bias];
        Simd256 meanMove = 0;
        for (int j = 0; j < moves.Length; j++)
        {
            moves[j] = -stepSize * diagonal[j] * (g[j] - (mean[j] * biasSlope));
            meanMove.AddProduct(mean[j], moves[j]);
        }

        move[bias] = (-stepSize * InverseBiasCurvature * gradient[bias]) - meanMove.Sum();
    }

    private static float SquaredLength(ReadOnlySpan<float> vector, ReadOnlySpan<float> weights)
    {
        ReadOnlySpan<Simd256> values = Simd256.Cast(vector), factors = Simd256.Cast(weights);
        Simd256 sum = 0;
        for (int j = 0; j < values.Length; j++)
            sum.AddProduct(factors[j] * values[j], values[j]);
        return sum.Sum();
    }

    private static float[] Product(float[] left, float[] right)
    {
        float[] product = new float[left.Length];
        TensorPrimitives.Multiply<float>(left, right, product);
        return product;
    }
}
