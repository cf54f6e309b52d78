using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Rows that stand for more of a classifier's rows, and have nearly the same mean loss under any calibration.</summary>
internal static class FewerRows
{
    // Chosen by hand: a float's exponent and five more bits, which make 32 bins for each doubling of 1 + |score|, up to 1,024.
    private const int BinShift = 18;
    private const int BinsPerSide = 320;

    // Chosen by hand: a row is kept at this multiple of its loss, and at least at the inverse of it. That adds a tenth to the variance.
    private const float Oversampling = 10;
    private const int MinRowsToThin = 4096;

    public static ScoredLabels Of(ScoredLabels rows) =>
        rows.AreCondensed ? rows
        : rows.Outputs == 1 ? (rows.Count > 2 * BinsPerSide ? Merged(rows) : rows)
        : rows.Count > MinRowsToThin ? Thinned(rows) : rows;

    /// <summary>Merges the rows that have one label and nearly one score.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static ScoredLabels Merged(ScoredLabels rows)
    {
        var bins = new (double Share, double UnitShare, double Score)[4 * BinsPerSide];
        for (int row = 0, one = BitConverter.SingleToInt32Bits(1); row < rows.Count; row++)
        {
            float score = rows.Scores[row], share = rows.Shares[row];
            int size = Math.Clamp((BitConverter.SingleToInt32Bits(1 + Math.Abs(score)) - one) >> BinShift, 0, BinsPerSide - 1);
            ref var bin = ref bins[(4 * size) + (score > 0 ? 2 : 0) + (int)rows.Labels[row]];
            bin = (bin.Share + share, bin.UnitShare + (share * rows.UnitShares[row]), bin.Score + (share * score));
        }

        int[] used = [.. Enumerable.Range(0, bins.Length).Where(bin => bins[bin].Share > 0)];
        var merged = Empty(rows, used.Length);
        foreach (var (row, bin) in used.Index())
        {
            var (share, unitShare, score) = bins[bin];
            (merged.Labels[row], merged.Shares[row]) = (bin % 2, (float)share);
            (merged.UnitShares[row], merged.Scores[row]) = ((float)(unitShare / share), (float)(score / share));
        }

        return merged;
    }

    /// <summary>Keeps few of the rows that are surely right, evenly within each class, and gives them larger shares.</summary>
    private static ScoredLabels Thinned(ScoredLabels rows)
    {
        float[] logProbabilities = new float[rows.Labels.Length], chances = new float[rows.Outputs];
        Softmax.ApplyToLines([.. rows.Scores], rows.Outputs, rows.Labels.AsSpan(0, rows.Count), logProbabilities);
        var kept = new List<(int Row, float Share)>();
        for (int row = 0; row < rows.Count; row++)
        {
            float chance = Math.Clamp(-Oversampling * logProbabilities[row], 1 / Oversampling, 1);
            ref float sum = ref chances[(int)rows.Labels[row]];
            if (Math.Round(sum + chance) > Math.Round(sum) || chance == 1)
                kept.Add((row, rows.Shares[row] / chance));
            sum = (sum + chance) % 2;
        }

        var thinned = Empty(rows, kept.Count);
        foreach (var (at, (row, share)) in kept.Index())
        {
            (thinned.Labels[at], thinned.Shares[at], thinned.UnitShares[at]) = (rows.Labels[row], share, rows.UnitShares[row]);
            rows.ScoresOf(row).CopyTo(thinned.Scores.AsSpan(at * rows.Lanes));
        }

        return thinned;
    }

    private static ScoredLabels Empty(ScoredLabels rows, int count) => new(count, rows.Outputs, rows.Cluster)
    {
        Scores = new float[Simd.Pad(count * rows.Lanes)],
        AreCondensed = true,
        ShareUnseen = rows.ShareUnseen,
        Poll = rows.Poll,
    };
}
