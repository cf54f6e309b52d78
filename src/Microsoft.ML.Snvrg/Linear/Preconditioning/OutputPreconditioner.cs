using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// An approximate inverse Hessian for one output. Centring the columns on <see cref="Mean"/> parts the bias from the
/// weights; the weights then get P = Diagonal + Sign · Σ_k f_k f_kᵀ. The factors f_k are the rows of an inverse
/// Cholesky factor, or a few leading eigenvectors whose steps are to be shortened, or none at all.
/// </summary>
/// <remarks>Vectors have one output's <see cref="Layout"/>, with zeros for the bias and the padding.</remarks>
internal sealed class OutputPreconditioner(float[] mean, float[] diagonal, float inverseBiasCurvature, FactorRows factors, float sign)
{
    public float[] Mean => mean;

    public float[] Diagonal => diagonal;

    public float InverseBiasCurvature => inverseBiasCurvature;

    public FactorRows Factors => factors;

    public float Sign => sign;

    /// <summary>direction += Sign · Σ_k f_k (f_k · gradient).</summary>
    public void AddFactors(ReadOnlySpan<float> gradient, Span<float> direction) => factors.AddProjections(gradient, sign, direction);

    /// <summary>Writes the Newton direction, as if this were the exact inverse Hessian.</summary>
    public void Apply(ReadOnlySpan<float> gradient, int bias, Span<float> direction)
    {
        float[] centred = new float[mean.Length];
        TensorPrimitives.MultiplyAdd(mean.AsSpan(0, bias), -gradient[bias], gradient[..bias], centred);
        TensorPrimitives.Multiply<float>(diagonal, centred, direction);
        AddFactors(centred, direction);
        direction[bias] = (inverseBiasCurvature * gradient[bias]) - TensorPrimitives.Dot<float>(mean, direction);
    }
}
