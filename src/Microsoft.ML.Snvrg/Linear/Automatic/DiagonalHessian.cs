using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// <see cref="LeaveOneOut"/> at any size, from a few passes. With q a row's variance under the other rows, leaving it out moves its
/// score by q times its slope. The Hessian's diagonal says how q differs between rows (Obuchi and Kabashima, 2018). Correlated
/// columns make it less, so it is scaled until Σ h·q / (1 + h·q), over the rows' curvatures h, is the effective number of weights.
/// </summary>
internal static class DiagonalHessian
{
    /// <summary>Returns the effective number of weights. Collective.</summary>
    /// <param name="estimate">Takes the scores.</param>
    /// <param name="preconditioner">The solver's, if it is better than the diagonal.</param>
    public static double LeaveOut(LeaveOneOut estimate, Preconditioner? preconditioner)
    {
        var sample = estimate.Problem.Sample;
        var hessian = estimate.Hessian(preconditioner);
        float[] variances = sample.Products.NewLines(), alone = sample.Products.NewLines(), scratch = sample.Products.NewLines();
        sample.Products.Multiply<Squared>(hessian.InverseDiagonal, variances);
        TensorPrimitives.Multiply<float>(estimate.Curvatures, variances, alone);
        for (int row = 0, lanes = sample.Products.Lanes; row < sample.Rows.Count; row++)
        {
            float unit = (float)sample.Scale * estimate.Problem.Multiples[row] * (sample.Chances?[row] ?? 1);
            for (int at = row * lanes; at < (row + 1) * lanes; at++)
                variances[at] *= unit;
        }

        bool isAmple = estimate.Problem.HasAmpleRows;
        double weights = isAmple ? hessian.FreeWeights : hessian.EffectiveWeights();
        double factor = 1, ratio = isAmple ? 1 : 0;
        for (int round = 0; round < HessianSystem.MaxRounds && Math.Abs(ratio - 1) > HessianSystem.Accuracy; round++)
        {
            TensorPrimitives.MultiplyAdd<float>(estimate.Curvatures, variances, (float)(1 / factor), scratch);
            TensorPrimitives.Divide<float>(alone, scratch, scratch);
            double count = estimate.Problem.Rows.Total(sample.Scale * TensorPrimitives.Sum<float>(scratch));
            factor *= ratio = count > 0 && weights > 0 ? weights / count : 1;
        }

        TensorPrimitives.Multiply(variances, (float)factor, variances);
        TensorPrimitives.MultiplyAdd<float>(estimate.Slopes, variances, estimate.Scores, estimate.Scores);
        return weights;
    }
}
