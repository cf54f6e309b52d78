using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Equations in H + R, the Hessians of the loss and the regularizer, by conjugate gradients. Every member is collective.</summary>
/// <param name="estimate">Has the rows, and R.</param>
/// <param name="curvatures">What each row adds to H.</param>
/// <param name="preconditioner">The solver's, if it is better than the diagonal.</param>
internal sealed class HessianSystem(LeaveOneOut estimate, float[] curvatures, Preconditioner? preconditioner)
{
    // Chosen by hand: a solve ends once a round adds less than this share to the number of weights, or this share of it to a step's gain.
    private const double Accuracy = 0.03;
    private const double StepAccuracy = 1e-4;
    private const int MaxRounds = 50;

    /// <summary>Zero for a weight that has no curvature or cannot move.</summary>
    public float[] InverseDiagonal { get; } = Invert(estimate.Problem.Sample.Moment<Squared>(curvatures), estimate.Ridge);

    public double FreeWeights => InverseDiagonal.Length - InverseDiagonal.AsSpan().Count(0f);

    /// <summary>
    /// The trace of H·(H + R)⁻¹, from one random b (Hutchinson, 1990). It is the mean of bᵀ·(H + R)⁻¹·b if b has the covariance H, and
    /// the number of weights less that if b has R. The one with fewer random signs, of the rows or of the weights, has less noise.
    /// </summary>
    public double EffectiveWeights()
    {
        var problem = estimate.Problem;
        double weights = FreeWeights, scores = (double)problem.Data.TotalRows * problem.Layout.Outputs;
        if (weights <= scores)
            return weights - Solve(WithRandomSigns(estimate.Ridge, 1, seed: 0), moves: null, (gain, sum) =>
                gain <= Accuracy * (weights - sum));

        float[] lines = WithRandomSigns(curvatures, 1 / problem.Sample.Scale, problem.Workspace.Cluster.Rank);
        return Solve(problem.Sample.Moment<Plain>(lines), moves: null, (gain, sum) => gain <= Accuracy * sum * (1 - (sum / scores)));
    }

    /// <summary>What Newton's step against a gradient takes from each score.</summary>
    public float[] NewtonStep(float[] gradient)
    {
        float[] moves = estimate.Problem.Sample.Products.NewLines();
        Solve(gradient, moves, (gain, sum) => gain <= StepAccuracy * sum);
        return moves;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static float[] Invert(float[] diagonal, float[] ridge)
    {
        Span<Simd256> own = Simd256.Cast(diagonal.AsSpan()), added = Simd256.Cast(ridge.AsSpan());
        for (int j = 0; j < own.Length; j++)
            own[j] = (1 / (own[j] + added[j])) & Simd256.Less(1e-30f, own[j] + added[j]) & Simd256.Less(added[j], float.MaxValue);
        return diagonal;
    }

    /// <summary>The roots of some variances times a factor.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static float[] WithRandomSigns(float[] variances, double factor, int seed)
    {
        var random = new SplitMix((ulong)seed);
        float[] roots = new float[variances.Length];
        for (int at = 0; at < roots.Length; at++)
            roots[at] = variances[at] < float.MaxValue
                ? MathF.CopySign(MathF.Sqrt((float)factor * float.MaxNative(0, variances[at])), (int)random.Next())
                : 0;
        return roots;
    }

    /// <summary>Returns bᵀ·(H + R)⁻¹·b, which the rounds add up from below.</summary>
    /// <param name="residual">At first b.</param>
    /// <param name="moves">If given, it takes the rows' products with the solution.</param>
    /// <param name="isDone">Takes what the last round added, and the sum.</param>
    private double Solve(float[] residual, float[]? moves, Func<double, double, bool> isDone)
    {
        var (sample, layout) = (estimate.Problem.Sample, estimate.Problem.Layout);
        float[] direction = new float[layout.Length], image = new float[layout.Length];
        float[] products = sample.Products.NewLines(), lines = sample.Products.NewLines();
        double sum = 0, square = 1, gain = double.MaxValue;
        for (int round = 0; round < MaxRounds && !isDone(gain, sum); round++)
        {
            TensorPrimitives.Multiply<float>(residual, InverseDiagonal, image);
            for (int output = 0; output < preconditioner?.Outputs.Length; output++)
                preconditioner.Outputs[output].Apply(layout.Output(residual, output), layout.Bias, layout.Output(image, output));
            (double before, square) = (square, DoubleSums.Dot(residual, image));
            TensorPrimitives.MultiplyAdd<float>(direction, (float)(square / before), image, direction);

            sample.Products.Multiply<Plain>(direction, products);
            TensorPrimitives.Multiply<float>(products, curvatures, lines);
            TensorPrimitives.MultiplyAdd<float>(direction, estimate.Ridge, sample.Moment<Plain>(lines, image), image);
            double length = square / DoubleSums.Dot(direction, image);
            if (!(length > 0 && double.IsFinite(length)))
                break;

            TensorPrimitives.MultiplyAdd<float>(image, (float)-length, residual, residual);
            if (moves is not null)
                TensorPrimitives.MultiplyAdd<float>(products, (float)length, moves, moves);
            sum += gain = length * square;
        }

        return sum;
    }
}
