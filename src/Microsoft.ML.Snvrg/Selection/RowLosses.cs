using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>What one model loses on each of some left-out rows. Making one is collective, and so is comparing two.</summary>
internal sealed class RowLosses(ScoredLabels rows, float[] values)
{
    /// <summary>The standard errors by which a model must win before a run changes its kind of model.</summary>
    public const double Clearly = 2;

    /// <summary>The same where many things were tested, or chance has a long tail.</summary>
    public const double Surely = 4;

    public float[] Values => values;

    public double Mean { get; } = rows.Mean(values);

    /// <summary>With no loss on some rows, in place.</summary>
    public RowLosses Without(int[] excused)
    {
        Array.ForEach(excused, row => values[row] = 0);
        return new RowLosses(rows, values);
    }

    /// <summary>
    /// By how many standard errors this is less than <paramref name="other"/>, on the same rows. Units are taken as independent.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double LeadOver(RowLosses other)
    {
        float[] theirs = other.Values, shares = rows.Shares, unitShares = rows.UnitShares;
        Span<double> sums = [0, 0];
        for (int row = 0; row < rows.Count; row++)
        {
            double gain = (double)theirs[row] - values[row];
            sums[0] += shares[row] * gain;
            sums[1] += shares[row] * gain * unitShares[row] * gain;
        }

        if (rows.Groups is { } groups)
            sums[1] = groups.Sum(group => Math.Pow(group.Sum(row => shares[row] * ((double)theirs[row] - values[row])), 2));
        rows.Cluster.Sum(sums);
        return sums[1] > 0 ? sums[0] / Math.Sqrt(sums[1]) : 0;
    }
}
