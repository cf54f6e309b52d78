using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>The preconditioners at some point, scaled so that the objective's curvature under them is at most about 1.</summary>
/// <param name="Outputs">One for each output.</param>
/// <param name="IsFull">Whether they come from the whole matrix, so that the curvature is also not far below 1.</param>
/// <param name="Leverage">
/// The curvature of a single row under them, averaged with itself as the weight. A correction from b rows has a
/// variance of about Leverage / b times the squared distance between its points.
/// </param>
/// <param name="EffectiveWeights">How many weights the data decides rather than the regularizer, if the columns were uncorrelated.</param>
internal sealed record Preconditioner(OutputPreconditioner[] Outputs, bool IsFull, double Leverage, double EffectiveWeights)
{
    /// <summary>If given, the inverse factor of the Hessian of all outputs together, which steps use in place of the others.</summary>
    public FactorRows? Joint { get; init; }

    /// <summary>The floats of factors that a step reads.</summary>
    public long FactorValues => Joint?.Values.Length ?? Outputs.Sum(output => (long)output.Factors.Values.Length);

    /// <summary>What a whole step would gain: half the squared Newton decrement. Null for softmax, where that misleads.</summary>
    public double? PredictedDecrease(float[] gradient, int bias)
    {
        if (Outputs is not [var only])
            return null;
        float[] direction = new float[gradient.Length];
        only.Apply(gradient, bias, direction);
        return DoubleSums.Dot(gradient, direction) / 2;
    }
}
