using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// One output's preconditioner for wide data: the inverse diagonal of the centred Gauss-Newton matrix, with the steps along its
/// stiffest directions shortened so that those do not hold back the rest.
/// </summary>
internal sealed class LowRankPreconditioner : IDisposable
{
    // Chosen by hand: the directions need only be rough, since the largest curvature that is left is measured afterwards.
    private const int Iterations = 3;

    // Chosen by hand: neither centring nor an eigenvector may cut a curvature or a step to less than this share, where rounding would rule.
    private const float MinShareLeft = 1e-4f;

    // Chosen by hand: a vector that orthogonalising cuts to less than this share, or this size, lay in the span of the others.
    private const float DependentShare = 1e-5f;
    private const float NegligibleNorm = 1e-10f;

    // Starting vectors are whole numbers drawn from this range. They are mostly positive, since the stiffest direction of counts and pixels
    // is.
    private const int MinStartValue = -384;
    private const int StartValues = 1024;

    private readonly RowStore _rows;
    private readonly List<GramTerm> _thinned;
    private readonly Layout _layout;
    private readonly Workspace _workspace;
    private readonly float[] _mean;

    public LowRankPreconditioner(List<GramTerm> thinned, RowStore sample, Layout layout, Workspace workspace)
    {
        _rows = new RowStore(layout.Columns);
        _thinned = thinned;
        _layout = layout;
        _workspace = workspace;
        _mean = new float[layout.Stride];
        foreach (var (row, curvature) in thinned)
            _rows.Append(sample[row], curvature);
        _rows.Seal();
    }

    /// <summary>Returns the preconditioner, and the largest curvature that was left, which it has been divided by. Collective.</summary>
    /// <param name="sums">Σ h·z for each column, and Σ h for the bias.</param>
    /// <param name="squares">Σ h·z².</param>
    /// <param name="ridge">The regularizer's curvature.</param>
    /// <param name="rank">How many directions to shorten.</param>
    public (OutputPreconditioner OutputPreconditioner, double Stiffness) Build(
        ReadOnlySpan<float> sums, ReadOnlySpan<float> squares, ReadOnlySpan<float> ridge, int rank)
    {
        float total = sums[_layout.Bias] + ridge[_layout.Bias];
        float[] diagonal = new float[_layout.Stride];
        for (int j = 0; j < _layout.Columns; j++)
        {
            _mean[j] = sums[j] / total;
            diagonal[j] = 1 / (float.MaxNative(squares[j] - (sums[j] * _mean[j]), MinShareLeft * squares[j]) + ridge[j]);
        }

        var preconditioner = new OutputPreconditioner(
            _mean, diagonal, 1 / total, rank > 0 ? StiffDirections(diagonal, rank) : FactorRows.None, sign: -1);
        float stiffness = LargestCurvature(preconditioner);
        TensorPrimitives.Divide(diagonal, stiffness, diagonal);
        TensorPrimitives.Divide(preconditioner.Factors.Values, MathF.Sqrt(stiffness), preconditioner.Factors.Values);
        return (preconditioner, stiffness);
    }

    public void Dispose() => _rows.Dispose();

    /// <summary>Subspace iteration on D^½·H·D^½. A direction of curvature λ gets its step cut by λ_smallest / λ.</summary>
    private FactorRows StiffDirections(float[] diagonal, int rank)
    {
        var block = _layout with { Outputs = rank };
        var products = new RowProducts(_rows, block, _workspace);
        float[] root = new float[_layout.Stride], basis = RandomVectors(block), curvatures = new float[rank];
        TensorPrimitives.Sqrt<float>(diagonal, root);
        for (int iteration = 0; iteration < Iterations; iteration++)
        {
            ScaleEach(block, basis, root);
            Hessian(products, block, basis);
            ScaleEach(block, basis, root);
            Orthonormalize(block, basis, curvatures);
        }

        var factors = FactorRows.Rectangle(rank, _layout.Stride);
        float smallest = Math.Max(1, curvatures.Min());
        ScaleEach(block, basis, root);
        for (int k = 0; k < rank; k++)
            TensorPrimitives.Multiply(
                block.Output(basis, k), MathF.Sqrt(1 - Math.Clamp(smallest / curvatures[k], MinShareLeft, 1)), factors[k]);
        return factors;
    }

    /// <summary>Power iteration on P·H.</summary>
    private float LargestCurvature(OutputPreconditioner preconditioner)
    {
        var products = new RowProducts(_rows, _layout, _workspace);
        float[] direction = RandomVectors(_layout), change = new float[_layout.Stride];
        TensorPrimitives.Sqrt<float>(preconditioner.Diagonal, change);
        TensorPrimitives.Multiply<float>(direction, change, direction);
        float curvature = 1;
        for (int iteration = 0; iteration <= Iterations; iteration++)
        {
            direction.CopyTo(change, 0);
            Hessian(products, _layout, change);
            float before = TensorPrimitives.Dot<float>(direction, change);
            TensorPrimitives.Multiply<float>(preconditioner.Diagonal, change, direction);
            preconditioner.AddFactors(change, direction);
            float after = TensorPrimitives.Dot<float>(direction, change);
            if (!(before > 0 && after > NegligibleNorm * NegligibleNorm))
                break;
            curvature = after / before;
            TensorPrimitives.Divide(direction, MathF.Sqrt(after), direction);
        }

        return Math.Max(1, curvature);
    }

    /// <summary>Multiplies each vector by the centred matrix, in place.</summary>
    private void Hessian(RowProducts products, Layout block, float[] vectors)
    {
        for (int k = 0; k < block.Outputs; k++)
            block.Output(vectors, k)[block.Bias] = -TensorPrimitives.Dot<float>(block.Output(vectors, k), _mean);
        float[] lines = products.NewLines();
        products.Multiply<Plain>(vectors, lines);
        for (int i = 0; i < _rows.Count * products.Lanes; i++)
            lines[i] *= _thinned[i / products.Lanes].Curvature;
        products.MultiplyTransposed<Plain>(lines, 1, vectors);
        _workspace.Cluster.Sum(vectors);
        for (int k = 0; k < block.Outputs; k++)
        {
            var vector = block.Output(vectors, k);
            TensorPrimitives.MultiplyAdd(_mean, -vector[block.Bias], vector, vector);
            vector[block.Bias] = 0;
        }
    }

    // The same on every rank and in every run.
    private static float[] RandomVectors(Layout block)
    {
        var random = new SplitMix(0);
        float[] vectors = new float[block.Length];
        for (int k = 0; k < block.Outputs; k++)
        {
            for (int j = 0; j < block.Columns; j++)
                vectors[(k * block.Stride) + j] = random.NextBelow(StartValues) + MinStartValue;
        }

        return vectors;
    }

    private static void ScaleEach(Layout block, float[] vectors, float[] scale)
    {
        for (int k = 0; k < block.Outputs; k++)
            TensorPrimitives.Multiply(block.Output(vectors, k), scale, block.Output(vectors, k));
    }

    /// <summary>Gram-Schmidt, twice over for single precision. A vector that the others already span becomes zero.</summary>
    private static void Orthonormalize(Layout block, float[] vectors, float[] norms)
    {
        for (int k = 0; k < block.Outputs; k++)
        {
            var vector = block.Output(vectors, k);
            float before = TensorPrimitives.Norm(vector);
            for (int other = 0; other < 2 * k; other++)
                TensorPrimitives.MultiplyAdd(
                    block.Output(vectors, other % k), -TensorPrimitives.Dot(vector, block.Output(vectors, other % k)), vector, vector);
            norms[k] = TensorPrimitives.Norm(vector);
            TensorPrimitives.Multiply(vector, norms[k] > DependentShare * before && norms[k] > NegligibleNorm ? 1 / norms[k] : 0, vector);
        }
    }
}
