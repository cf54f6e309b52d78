using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Equations in H + R, the Hessians of the loss and the regularizer, by conjugate gradients. Every member is collective.</summary>
/// <param name="estimate">Has R.</param>
/// <param name="sample">The rows of H.</param>
/// <param name="curvatures">What each of them adds to H.</param>
/// <param name="preconditioner">The solver's, if it is better than the diagonal.</param>
internal sealed class HessianSystem(LeaveOneOut estimate, RowSample sample, LinesOfChunk curvatures, Preconditioner? preconditioner)
{
    // Chosen by hand: a solve ends once a round adds less than this share to the number of weights, or this share of it to a step's gain.
    public const double Accuracy = 0.03;
    private const double StepAccuracy = 1e-4;
    public const int MaxRounds = 50;

    /// <summary>Zero for a weight that has no curvature or cannot move.</summary>
    public float[] InverseDiagonal { get; } = Invert(sample.Products.Moment<Squared>(curvatures, sample.Scale), estimate.Ridge);

    public double FreeWeights => InverseDiagonal.Length - InverseDiagonal.AsSpan().Count(0f);

    /// <summary>
    /// The trace of H·(H + R)⁻¹, from one random b (Hutchinson, 1990). It is the mean of bᵀ·(H + R)⁻¹·b if b has the covariance H.
    /// </summary>
    public double EffectiveWeights()
    {
        var problem = estimate.Problem;
        double scores = (double)problem.Data.TotalRows * problem.Layout.Outputs;
        ulong seed = SplitMix.Derive(0, problem.Workspace.Cluster.Rank);
        float[] probe = sample.Products.Moment<Plain>(
            (chunk, first) => TakeRootsWithRandomSigns(curvatures(chunk, first), 1 / sample.Scale, SplitMix.Derive(seed, first)),
            sample.Scale);
        return Solve(probe, solution: null, (gain, sum) => gain <= Accuracy * sum * (1 - (sum / scores)));
    }

    /// <summary>Newton's step against a gradient.</summary>
    public float[] NewtonStep(float[] gradient)
    {
        float[] step = new float[gradient.Length];
        Solve(gradient, step, (gain, sum) => gain <= StepAccuracy * sum);
        return step;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static float[] Invert(float[] diagonal, float[] ridge)
    {
        Span<Simd256> own = Simd256.Cast(diagonal.AsSpan()), added = Simd256.Cast(ridge.AsSpan());
        for (int j = 0; j < own.Length; j++)
            own[j] = (1 / (own[j] + added[j])) & Simd256.Less(1e-30f, own[j] + added[j]) & Simd256.Less(added[j], float.MaxValue);
        return diagonal;
    }

    /// <summary>Replaces some variances, times a factor.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static Span<float> TakeRootsWithRandomSigns(Span<float> variances, double factor, ulong seed)
    {
        var random = new SplitMix(seed);
        foreach (ref float variance in variances)
            variance = MathF.CopySign(MathF.Sqrt((float)factor * float.MaxNative(0, variance)), (int)random.Next());
        return variances;
    }

    /// <summary>Returns bᵀ·(H + R)⁻¹·b, which the rounds add up from below.</summary>
    /// <param name="residual">At first b.</param>
    /// <param name="solution">If given, it takes (H + R)⁻¹·b.</param>
    /// <param name="isDone">Takes what the last round added, and the sum.</param>
    private double Solve(float[] residual, float[]? solution, Func<double, double, bool> isDone)
    {
        var layout = estimate.Problem.Layout;
        float[] direction = new float[layout.Length], image = new float[layout.Length];
        double sum = 0, square = 1, gain = double.MaxValue;
        for (int round = 0; round < MaxRounds && !isDone(gain, sum); round++)
        {
            TensorPrimitives.Multiply<float>(residual, InverseDiagonal, image);
            for (int output = 0; output < preconditioner?.Outputs.Length; output++)
                preconditioner.Outputs[output].Apply(layout.Output(residual, output), layout.Bias, layout.Output(image, output));
            (double before, square) = (square, DoubleSums.Dot(residual, image));
            TensorPrimitives.MultiplyAdd<float>(direction, (float)(square / before), image, direction);

            MultiplyByH(direction, image);
            TensorPrimitives.MultiplyAdd<float>(direction, estimate.Ridge, image, image);
            double length = square / DoubleSums.Dot(direction, image);
            if (!(length > 0 && double.IsFinite(length)))
                break;

            TensorPrimitives.MultiplyAdd<float>(image, (float)-length, residual, residual);
            if (solution is not null)
                TensorPrimitives.MultiplyAdd<float>(direction, (float)length, solution, solution);
            sum += gain = length * square;
        }

        return sum;
    }

    private void MultiplyByH(float[] vector, float[] product)
    {
        var scoresOf = sample.Products.Times(vector);
        Span<float> LinesOf(RowChunk chunk, int first)
        {
            var lines = scoresOf(chunk, first);
            TensorPrimitives.Multiply<float>(lines, curvatures(chunk, first), lines);
            return lines;
        }

        sample.Products.Moment<Plain>(LinesOf, sample.Scale, product);
    }
}
