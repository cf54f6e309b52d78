using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>Presents a user's <see cref="IFiniteSum"/> to the loop.</summary>
internal sealed class FiniteSumOracle(IFiniteSum sum, int dimension) : IGradientOracle<double[]>
{
    private readonly double[] _atReference = new double[dimension];

    public int Count { get; } = sum.Count;

    public double[] NewVector() => new double[dimension];

    public void Copy(double[] source, double[] destination) => source.CopyTo(destination, 0);

    public void Gradient(in Batch batch, double[] x, double[] estimate)
    {
        Array.Clear(estimate);
        for (int i = 0; i < batch.Count; i++)
            sum.AddGradient(batch[i], x, estimate);
        TensorPrimitives.Divide(estimate, batch.Count, estimate);
    }

    public void Correct(in Batch batch, double[] x, double[] reference, double[] coarse, float damping, double[] estimate)
    {
        Gradient(batch, x, estimate);
        Gradient(batch, reference, _atReference);
        TensorPrimitives.Subtract<double>(coarse, _atReference, _atReference);
        TensorPrimitives.MultiplyAdd<double>(_atReference, damping, estimate, estimate);
    }
}
