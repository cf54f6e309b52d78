using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear.Sparse;

/// <summary>
/// The mean over the rows, written as a mean over terms that have about the same leverage. A row with much leverage becomes several
/// terms of less weight, and one with little is seldom a term. Drawing terms uniformly is then importance sampling of the rows.
/// </summary>
internal sealed class ImportancePool(int rows)
{
    // Chosen by hand: with so many terms, the pool's own randomness adds little to that of the batches.
    private const int TermsPerRow = 2;

    // Tuned on SMS, reuters and news20 for the fewest epochs. A flat row may gain curvature during the epoch, so each counts as having this share of the mean.
    private const float MeanCurvatureShare = 0.5f;

    private readonly int[] _terms = new int[(TermsPerRow * rows) + 1];
    private readonly float[] _weights = new float[rows];

    public int Count { get; private set; }

    /// <summary>As in <see cref="Preconditioning.Preconditioner"/>.</summary>
    public double Leverage { get; private set; }

    public int RowOf(int term) => _terms[term];

    /// <summary>What a row is multiplied by in each of its terms.</summary>
    public float WeightOf(int row) => _weights[row];

    /// <summary>Weighs the rows, given each one's curvature and how far a step along it moves its own score.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Weigh(float[] curvatures, float[] gains)
    {
        float extra = float.Epsilon + (MeanCurvatureShare * TensorPrimitives.Sum<float>(curvatures) / rows);
        double total = 0, mass = 0, noise = 0;
        for (int i = 0; i < rows; i++)
        {
            double importance = gains[i] * ((double)curvatures[i] + extra);
            double leverage = (double)gains[i] * curvatures[i];
            total += importance;
            mass += leverage;
            noise += leverage * leverage / importance;
        }

        for (int i = 0; i < rows; i++)
            _weights[i] = (float)(total / (rows * (gains[i] * ((double)curvatures[i] + extra))));
        Leverage = mass > 0 ? Math.Max(1, noise * total / (rows * mass)) : 1;
    }

    /// <summary>Makes the terms, by systematic sampling.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Draw(ulong seed)
    {
        double due = new SplitMix(seed).NextDouble();
        int count = 0;
        for (int i = 0; i < rows; i++)
        {
            due += TermsPerRow / _weights[i];
            while (count + 1 <= due && count < _terms.Length)
                _terms[count++] = i;
        }

        Count = count;
    }
}
