using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>
/// The one pass that moves the rows into the solver's coordinates, with weights that average 1, and draws a <see cref="RowSample"/> of
/// them.
/// </summary>
internal static class RowSampler
{
    // Chosen by hand: enough rows for the widest full preconditioner, and at most 64 MB of them.
    private const int MinRows = 1 << 10;
    private const int MaxRows = 1 << 16;
    private const int MaxNumbers = 1 << 24;

    /// <summary>How many of this rank's rows fit in the memory that a sample may take.</summary>
    public static int RowsInBudget(RowStore rows, Workspace workspace) =>
        (int)Math.Clamp(workspace.SampleBytes * (double)rows.Count / Math.Max(1, rows.Bytes), MinRows, int.MaxValue);

    /// <summary>The most rows that a sample of any budget has, if each takes so many numbers.</summary>
    public static int MaxRowsOf(double numbersPerRow) => (int)Math.Clamp(MaxNumbers / numbersPerRow, MinRows, MaxRows);

    /// <summary>The two are the same unless the <see cref="ScoreBudget"/> is too small for the wide one.</summary>
    public static (RowSample Sample, RowSample Wide) RescaleAndDraw(
        TrainingSet data, Coordinates coordinates, Workspace workspace, ulong seed)
    {
        var rows = data.Rows;
        double numbersPerRow = data.ValuesPerRow + InterleavedMatrix.LanesFor(data.Outputs);
        int wanted = Math.Min(RowsInBudget(rows, workspace), MaxRowsOf(numbersPerRow));
        int scored = ScoreBudget.Rows(data, workspace);
        double toMeanOne = rows.Count / (data.Share * data.TotalWeight);
        Span<double> isShort = [scored < Math.Min(wanted, rows.Count) ? 1 : 0];
        workspace.Cluster.Max(isShort);
        var wide = Draw(data, coordinates, workspace, seed, wanted, block => Rescale(block, coordinates, toMeanOne), isShort[0] == 0);
        return (wide.Scored.KeepsScores ? wide : Draw(data, coordinates, workspace, seed, scored, rewrite: null, keepsScores: true), wide);
    }

    private static RowSample Draw(
        TrainingSet data, Coordinates coordinates, Workspace workspace, ulong seed, int wanted, Action<RowBlock>? rewrite, bool keepsScores)
    {
        var rows = data.Rows;
        double sumToMean = data.Share / Math.Max(1, rows.Count);
        ScoredRows Scored(RowStore some) => new(some, coordinates.Layout, workspace) { KeepsScores = keepsScores };
        if (rows.Count <= wanted && !rows.IsSpilled)
        {
            rows.Scan(workspace.Team, rows.ScanParts, workspace.Poll, (_, _, block) => rewrite?.Invoke(block), rewrite: true);
            return new RowSample(Scored(rows), null, sumToMean);
        }

        // Half of a row's chance follows the rarity of its label, and half that of its features: the sample must miss neither.
        int varying = coordinates.Variance.Count(variance => variance > 0);
        var single = coordinates.Layout with { Outputs = 1 };
        var rarity = new InterleavedMatrix(single, workspace.Team);
        rarity.Load([.. coordinates.Variance.Zip(
            coordinates.Mean, (variance, mean) => variance > 0 ? 1 / (varying * (variance + (mean * mean))) : 0)]);
        var labelRarity = LabelRarity(data, workspace);
        var drawn = new List<(int Row, float Chance)>[rows.ScanParts];
        var chunks = new RowChunk?[workspace.Team.Size];
        float rate = (float)(wanted / (2.0 * rows.Count));
        rows.Scan(workspace.Team, drawn.Length, workspace.Poll, rewrite: rewrite is not null, visit: (part, worker, block) =>
        {
            rewrite?.Invoke(block);
            Draw(
                block,
                chunks[worker] ??= new RowChunk(single),
                rarity,
                labelRarity,
                rate,
                new SplitMix(SplitMix.Derive(seed, block.FirstRow)),
                drawn[part] ??= []);
        });

        var picks = drawn.SelectMany(some => some).ToArray();
        int[] picked = Array.ConvertAll(picks, pick => pick.Row);
        float[] chances = Array.ConvertAll(picks, pick => pick.Chance);
        Array.Sort(picked, chances);
        return new RowSample(Scored(rows.Gather(picked, chances, workspace.Poll)), chances, sumToMean) { Picked = picked };
    }

    /// <summary>
    /// How unusual a label is, with a mean of 1. A number counts by its squared distance from the mean, so a wild one is always drawn.
    /// Collective.
    /// </summary>
    private static Func<float, float> LabelRarity(TrainingSet data, Workspace workspace)
    {
        if (data.ClassWeights.Length > 0)
        {
            float[] classRarity = Array.ConvertAll(data.ClassWeights, weight => (float)(data.TotalWeight / (data.ClassesPresent * weight)));
            return label => classRarity[float.ConvertToIntegerNative<int>(label)];
        }

        double[] sums = [0, 0];
        data.Rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                double label = block[i].Label;
                sums[0] += block[i].Weight * label;
                sums[1] += block[i].Weight * label * label;
            }
        });
        workspace.Cluster.Sum(sums);
        double mean = sums[0] / data.TotalWeight;
        double variance = (sums[1] / data.TotalWeight) - (mean * mean);
        return label => variance > 0 ? (float)(1 + ((label - mean) * (label - mean) / variance)) / 2 : 1;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Rescale(RowBlock block, Coordinates coordinates, double toMeanOne)
    {
        coordinates.Rescale(block);
        for (int i = 0; toMeanOne != 1 && i < block.Count; i++)
            block[i].Weight = (float)(block[i].Weight * toMeanOne);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static void Draw(
        RowBlock block,
        RowChunk chunk,
        InterleavedMatrix rarity,
        Func<float, float> labelRarity,
        float rate,
        SplitMix random,
        List<(int, float)> drawn)
    {
        for (int start = 0; start < block.Count; start += RowChunk.Capacity)
        {
            chunk.TakeFeatures(block, start);
            chunk.Score<RowKernels.Squared>(rarity, chunk.Scores);
            for (int i = 0; i < chunk.Rows.Length; i++)
            {
                var row = chunk.Rows[i];
                float chance = float.MinNative(rate * row.Weight * (labelRarity(row.Label) + chunk.Scores[i]), 1);
                if (random.NextDouble() < chance)
                    drawn.Add((block.FirstRow + start + i, chance));
            }
        }
    }
}
