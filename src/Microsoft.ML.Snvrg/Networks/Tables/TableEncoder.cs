using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Tables;

/// <summary>Fits a <see cref="TableEncoding"/> to the training rows. Every method is collective.</summary>
internal static class TableEncoder
{
    // A column gets a ramp for so many units, within these bounds. The upper one was tuned on the curved tables, among 12, 24 and 48.
    private const int UnitsPerRamp = 50;
    private const int MaxRampsPerColumn = 24;
    private const int MinRampsPerColumn = 4;

    // Chosen by hand: bounds the width. A column gets none unless one row in so many has a value in it.
    private const int MaxRamps = 256;
    private const int MinOneIn = 50;

    // Chosen by hand: the edges come from so many rows.
    private const int SampleRows = 4096;

    // Chosen by hand: a fill lies off the mean by this share of the spread, or else of the mean's size, where no real value is likely.
    private const double FillOffset = 1.0 / 997;

    public static TableEncoding Fit(TrainingSet data, double units, Workspace workspace)
    {
        double[] sums = Sums(data, workspace);
        float[] fills = new float[data.Width];
        for (int j = 0; j < fills.Length; j++)
        {
            double count = Math.Max(1, data.TotalRows - sums[4 * j]), mean = sums[(4 * j) + 2] / count;
            double spread = Math.Sqrt(Math.Max(0, (sums[(4 * j) + 3] / count) - (mean * mean)));
            double offset = sums[4 * j] == 0
                ? 0
                : FillOffset * ((float)(mean + spread) > (float)mean ? spread : Math.Max(1, Math.Abs(mean)));
            fills[j] = (float)Math.Min(mean + offset, float.MaxValue);
        }

        int[] Columns(Func<int, bool> test) => [.. Enumerable.Range(0, data.Width).Where(test)];
        int[] numeric = Columns(j => sums[(4 * j) + 1] * MinOneIn >= data.TotalRows && sums[(4 * j) + 2] != sums[(4 * j) + 3]);
        return new TableEncoding(fills, Columns(j => sums[4 * j] > 0), Ramps(data, units, numeric, workspace));
    }

    /// <summary>Fills the gaps in some rows, if there are any.</summary>
    public static void Fill(TrainingSet? data, TableEncoding encoding, Workspace workspace) =>
        data?.Rows.Scan(workspace.Team, data.Rows.ScanParts, workspace.Poll, rewrite: true, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                for (int at; (at = block[i].Values.IndexOf(TrainingSet.Missing)) >= 0;)
                    block[i].Values[at] = MathF.Max(encoding.Fills[block[i].Columns[at]], MathF.BitIncrement(TrainingSet.Missing));
            }
        });

    /// <summary>For each column: its gaps, its values that are not zero, their sum and that of their squares.</summary>
    private static double[] Sums(TrainingSet data, Workspace workspace)
    {
        double[] sums = new double[4L * data.Width];
        data.Rows.Scan(workspace.Poll, [MethodImpl(MethodImplOptions.AggressiveOptimization)] (block) =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                var values = block[i].Values;
                var columns = block[i].Columns;
                for (int k = 0; k < values.Length; k++)
                {
                    var own = sums.AsSpan(4 * columns[k], 4);
                    double value = values[k] == TrainingSet.Missing ? 0 : values[k];
                    own[0] += values[k] == TrainingSet.Missing ? 1 : 0;
                    own[1] += value == 0 ? 0 : 1;
                    own[2] += value;
                    own[3] += value * value;
                }
            }
        });
        workspace.Cluster.Sum(sums);
        return sums;
    }

    /// <summary>
    /// A third of the edges are quantiles of the values and the rest of the distinct values, so spikes and tails both get some.
    /// </summary>
    private static Ramp[] Ramps(TrainingSet data, double units, int[] columns, Workspace workspace)
    {
        int each = (int)Math.Min(Math.Min(MaxRampsPerColumn, units / UnitsPerRamp), MaxRamps / Math.Max(1, columns.Length));
        if (each < MinRampsPerColumn || columns.Length == 0)
            return [];

        int count = (int)Math.Min(data.Rows.Count, (long)SampleRows * data.Rows.Count / data.TotalRows);
        float[] ours = new float[count * columns.Length];
        for (int row = 0; row < count; row++)
        {
            using var borrowed = data.Rows.Borrow((int)((long)row * data.Rows.Count / count));
            for (int k = 0; k < columns.Length; k++)
                ours[(row * columns.Length) + k] = borrowed.Row[columns[k]];
        }

        float[] sample = workspace.Cluster.Gather(ours);
        return [.. columns.SelectMany((column, k) =>
        {
            var own = Enumerable.Range(0, sample.Length / columns.Length).Select(row => sample[(row * columns.Length) + k]);
            float[] values = [.. own.Where(value => value != TrainingSet.Missing)];
            Array.Sort(values);
            float[] distinct = [.. values.Distinct()];
            float[] edges = distinct.Length < 3
                ? []
                : [.. Quantiles(values, each / 3).Union(Quantiles(distinct, each - (each / 3))).Order()];
            return edges.Zip(edges.Skip(1), (low, high) => new Ramp(column, low, 1 / (high - low))).Where(ramp =>
                float.IsNormal(ramp.Slope));
        })];
    }

    private static IEnumerable<float> Quantiles(float[] sorted, int parts) =>
        Enumerable.Range(0, parts + 1).Select(edge => sorted[(sorted.Length - 1) * edge / parts]);
}
