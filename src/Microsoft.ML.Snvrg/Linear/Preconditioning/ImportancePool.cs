using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The mean over the rows, written as a mean over terms that have about the same leverage: a row with much leverage becomes many
/// equal terms of less weight. The sum is the same, and drawing its terms uniformly is importance sampling of the rows.
/// </summary>
internal sealed class ImportancePool(int rows)
{
    // Chosen by hand: a row of average importance becomes so many terms. With fewer, the one term that every row has would dilute the rest.
    private const int TermsPerRow = 3;

    // Tuned on SMS, reuters and news20 for the fewest epochs. A flat row may gain curvature during the epoch, so each counts as having this
    // share of the mean.
    private const float MeanCurvatureShare = 0.5f;

    private readonly float[] _counts = new float[rows];
    private readonly float[] _leverages = new float[rows];
    private int[] _terms = [];

    public int Count { get; private set; }

    /// <summary>As in <see cref="Preconditioner"/>, for batches of terms.</summary>
    public double Leverage { get; private set; }

    /// <summary>The same for batches of rows.</summary>
    public double LeverageOfRows { get; private set; }

    public int RowOf(int term) => _terms[term];

    /// <summary>What a row is multiplied by in each of its terms.</summary>
    public float WeightOf(int row) => Count / (rows * _counts[row]);

    /// <summary>Makes the terms, given each row's curvature and how far a step along it moves its own score.</summary>
    public void Weigh(ReadOnlySpan<float> curvatures, ReadOnlySpan<float> gains)
    {
        curvatures = curvatures[..rows];
        gains = gains[..rows];
        float extra = float.Epsilon + (MeanCurvatureShare * TensorPrimitives.Sum(curvatures) / rows);
        TensorPrimitives.AddMultiply(curvatures, extra, gains, _counts);
        TensorPrimitives.Divide(_counts, TensorPrimitives.Sum<float>(_counts) / (TermsPerRow * rows), _counts);
        TensorPrimitives.Round<float>(_counts, _counts);
        TensorPrimitives.MaxNumber(_counts, 1f, _counts);
        TensorPrimitives.Min(_counts, TermsPerRow * rows, _counts);
        ListTerms();

        TensorPrimitives.Multiply(curvatures, gains, _leverages);
        float mass = TensorPrimitives.Sum<float>(_leverages);
        TensorPrimitives.Multiply<float>(_leverages, _leverages, _leverages);
        LeverageOfRows = double.MaxNumber(1, TensorPrimitives.Sum<float>(_leverages) / mass);
        TensorPrimitives.Divide<float>(_leverages, _counts, _leverages);
        Leverage = double.MaxNumber(1, (double)Count / rows * TensorPrimitives.Sum<float>(_leverages) / mass);
    }

    /// <summary>
    /// Writes a whole register of each row's number at a time, which the next row partly overwrites. That spares a branch on most counts.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ListTerms()
    {
        int count = 0;
        for (int row = 0; row < rows; row++)
        {
            int end = count + float.ConvertToIntegerNative<int>(_counts[row]);
            if (_terms.Length < end + Vector256<int>.Count)
                Array.Resize(ref _terms, Math.Max(end, (TermsPerRow + 1) * rows) + Vector256<int>.Count);
            for (int term = count; term < end; term += Vector256<int>.Count)
                Vector256.Create(row).CopyTo(_terms, term);
            count = end;
        }

        Count = count;
    }
}
