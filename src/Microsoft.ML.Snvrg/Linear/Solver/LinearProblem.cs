using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The training rows, rewritten in place into the solver's coordinates and with weights that average 1, and a sample of them.</summary>
internal sealed class LinearProblem : IDisposable
{
    private const int MostSampleRows = 1 << 16;
    private const int MostSampleNumbers = 1 << 24;
    private const int LeastSampleRows = 1 << 10;

    private readonly Workspace _workspace;

    /// <summary>Collective.</summary>
    public LinearProblem(TrainingSet data, Workspace workspace, ulong seed)
    {
        (Data, _workspace) = (data, workspace);
        Coordinates = new Coordinates(data, workspace);
        Sample = RescaleAndSample(seed);
    }

    public TrainingSet Data { get; }

    public Coordinates Coordinates { get; }

    public Layout Layout => Coordinates.Layout;

    public RowSample Sample { get; }

    /// <summary>The stored values in an average row, over all ranks.</summary>
    public double ValuesPerRow => (double)Data.TotalValues / Data.TotalRows;

    /// <summary>How many of this rank's rows fit in the memory that a sample may take.</summary>
    public int RowsInBudget => (int)Math.Clamp(_workspace.SampleBytes * (double)Data.Rows.Count / Math.Max(1, Data.Rows.Bytes), LeastSampleRows, int.MaxValue);

    public void RescaleLabels(double centre, double scale)
    {
        Coordinates.Label = (centre, scale);
        foreach (var rows in new[] { Data.Rows, Sample.Rows }.Distinct())
            rows.RewriteLabels(Coordinates.Rescale, _workspace);
    }

    public void Dispose()
    {
        if (Sample.Rows != Data.Rows)
            Sample.Rows.Dispose();
    }

    private RowSample RescaleAndSample(ulong seed)
    {
        var rows = Data.Rows;
        double numbersPerRow = ValuesPerRow + InterleavedMatrix.LanesFor(Layout.Outputs);
        double wanted = Math.Min(RowsInBudget, Math.Clamp(MostSampleNumbers / numbersPerRow, LeastSampleRows, MostSampleRows));
        double toMeanOne = rows.Count / (Data.Share * Data.TotalWeight), scale = Data.Share / Math.Max(1, rows.Count);
        int parts = Math.Min(rows.BlockCount, Workspace.MaximumParts);
        if (rows.Count <= wanted && !rows.IsSpilled)
        {
            rows.Scan(_workspace.Team, parts, _workspace.Poll, (_, _, block) => Rescale(block, toMeanOne), rewrite: true);
            return new RowSample(rows, null, scale);
        }

        // Half of a row's chance follows the rarity of its class, and half that of its features: the sample must miss neither.
        int varying = Coordinates.Variance.Count(variance => variance > 0);
        float[] rarity = [.. Coordinates.Variance.Zip(Coordinates.Mean, (variance, mean) => variance > 0 ? 1 / (varying * (variance + (mean * mean))) : 0)];
        int classes = Data.ClassWeights.Count(weight => weight > 0);
        double[] classRarity = Array.ConvertAll(Data.ClassWeights, weight => Data.TotalWeight / (classes * weight));
        var drawn = new List<(int Row, float Chance)>[parts];
        rows.Scan(_workspace.Team, parts, _workspace.Poll, rewrite: true, visit: (part, _, block) =>
        {
            Rescale(block, toMeanOne);
            Draw(block, rarity, classRarity, wanted / (2.0 * rows.Count), new SplitMix(SplitMix.Derive(seed, block.FirstRow)), drawn[part] ??= []);
        });

        var picks = drawn.SelectMany(some => some).ToArray();
        int[] picked = Array.ConvertAll(picks, pick => pick.Row);
        float[] chances = Array.ConvertAll(picks, pick => pick.Chance);
        Array.Sort(picked, chances);
        return new RowSample(rows.Gather(picked, chances, _workspace.Poll), chances, scale);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Rescale(RowBlock block, double toMeanOne)
    {
        for (int i = 0; i < block.Count; i++)
        {
            var row = block[i];
            row.Weight = (float)(row.Weight * toMeanOne);
            Coordinates.Rescale(row);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static unsafe void Draw(RowBlock block, float[] rarity, double[] classRarity, double rate, SplitMix random, List<(int, float)> drawn)
    {
        for (int i = 0; i < block.Count; i++)
        {
            var row = block[i];
            float* values = row.FirstValue;
            int* columns = row.FirstColumn;
            float leverage = 0;
            for (int k = 0, count = row.Count; k < count; k++)
                leverage += values[k] * values[k] * rarity[columns[k]];
            double chance = rate * row.Weight * ((classRarity.Length > 0 ? classRarity[(int)row.Label] : 1) + leverage);
            if (random.NextDouble() < chance)
                drawn.Add((block.FirstRow + i, (float)Math.Min(1, chance)));
        }
    }
}
