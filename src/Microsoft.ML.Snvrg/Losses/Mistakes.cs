using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// The chance M[i, y] that a row of true class i was given the label y. Where a model gives the true classes the probabilities p, a label's
/// likelihood is Σ p_i·M[i, y] (Patrini and others, 2017).
/// </summary>
internal sealed class Mistakes
{
    // A line for each label, padded to whole registers. Even mistakes need none.
    private readonly float[] _byLabel = [];
    private readonly int _lanes;

    /// <summary>Each wrong label is as likely as any other.</summary>
    /// <param name="rate">The share of the labels that are wrong.</param>
    /// <param name="classes">The number of classes that occur.</param>
    public Mistakes(double rate, int classes) => (Rate, Classes) = (rate, classes);

    /// <param name="rate">The share of the labels that are wrong.</param>
    /// <param name="chances">For each true class, the chance of each label. None may be zero.</param>
    public Mistakes(double rate, double[][] chances)
        : this(rate, chances.Length)
    {
        _lanes = Simd.Pad(Classes);
        _byLabel = new float[Classes * _lanes];
        for (int at = 0; at < Classes * Classes; at++)
            _byLabel[(at % Classes * _lanes) + (at / Classes)] = (float)chances[at / Classes][at % Classes];
    }

    public double Rate { get; }

    public int Classes { get; }

    public bool AreEven => _byLabel.Length == 0;

    public float this[int truth, int label] =>
        AreEven ? (float)(truth == label ? 1 - Rate : Rate / (Classes - 1)) : _byLabel[(label * _lanes) + truth];

    /// <summary>Of a label, under uneven mistakes.</summary>
    public float Likelihood(ReadOnlySpan<float> probabilities, int label) =>
        TensorPrimitives.Dot(probabilities, _byLabel.AsSpan(label * _lanes, probabilities.Length));

    /// <summary>Writes each class's chance of being the true one now that the label is known, and returns the label's likelihood.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public float Infer(ReadOnlySpan<float> probabilities, int label, Span<float> posterior)
    {
        if (AreEven)
        {
            float own = probabilities[label] * this[label, label];
            TensorPrimitives.Multiply(probabilities, this[label + 1, label], posterior);
            posterior[label] = own;
        }
        else
        {
            TensorPrimitives.Multiply(probabilities, _byLabel.AsSpan(label * _lanes, probabilities.Length), posterior);
        }

        float likelihood = TensorPrimitives.Sum(posterior);
        TensorPrimitives.Multiply(posterior, 1 / likelihood, posterior);
        return likelihood;
    }
}
