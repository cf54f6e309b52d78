using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>
/// Gives each correction the damping that makes its variance least. With g = ∇_I(x) and d = ∇_I(reference) − coarse, whose
/// mean is zero, that is E[g·d] / E[d·d]. Each level keeps running means of the two.
/// </summary>
internal sealed class EstimatedDamping(IGradientOracle<AlignedBuffer> sum) : IGradientOracle<AlignedBuffer>
{
    /// <summary>The means span about ten corrections. Chosen by hand.</summary>
    private const double Memory = 0.9;

    private readonly AlignedBuffer _difference = sum.NewVector();
    private readonly Dictionary<int, (double Product, double Square)> _levels = [];

    /// <summary>The damping of every correction so far.</summary>
    public List<float> Chosen { get; } = [];

    public int Count => sum.Count;

    public AlignedBuffer NewVector() => sum.NewVector();

    public void Copy(AlignedBuffer source, AlignedBuffer destination) => sum.Copy(source, destination);

    public void Gradient(in Batch batch, AlignedBuffer x, AlignedBuffer estimate) => sum.Gradient(batch, x, estimate);

    public void Correct(in Batch batch, AlignedBuffer x, AlignedBuffer reference, AlignedBuffer coarse, float damping, AlignedBuffer estimate)
    {
        Span<float> gradient = estimate.Span, difference = _difference.Span;
        sum.Gradient(batch, x, estimate);
        sum.Gradient(batch, reference, _difference);
        TensorPrimitives.Subtract(difference, coarse.Span, difference);

        var (product, square) = _levels.GetValueOrDefault(batch.Level);
        product = (Memory * product) + TensorPrimitives.Dot<float>(gradient, difference);
        square = (Memory * square) + TensorPrimitives.SumOfSquares<float>(difference);
        _levels[batch.Level] = (product, square);

        Chosen.Add((float)Math.Clamp(product / square, 0, 1));
        TensorPrimitives.MultiplyAdd(difference, -Chosen[^1], gradient, gradient);
    }
}
