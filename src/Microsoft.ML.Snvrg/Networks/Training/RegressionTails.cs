using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Tells a tail that the label follows from one that it does not. If a price grows in step with an area, the largest areas
/// carry most of the label's variance, and a network could hardly undo their compression.
/// </summary>
internal static class RegressionTails
{
    /// <summary>The share of the label's variance by which a column must do better as it is than compressed. Chosen by hand.</summary>
    private const double MinGain = 0.02;

    /// <summary>Derived: a lone far value explains z²/n of the variance by chance, and this is z = 4.</summary>
    private const double ChanceGainTimesRows = 16;

    // For a column as it is and then compressed: the weighted sums of x, x² and x times the standardised label.
    private const int Sums = 3;

    /// <summary>Those of the compressed columns that correlate clearly better with the label as they came. Collective.</summary>
    /// <param name="data">The training rows.</param>
    /// <param name="columns">Their statistics, one group to a column.</param>
    /// <param name="scaling">The scaling so far, under which the label has mean 0 and variance 1.</param>
    public static int[] FollowedByLabel(TrainingSet data, InputGroups columns, Scaling scaling)
    {
        bool[] isCompressed = new bool[data.Width];
        foreach (int column in scaling.CompressedInputs)
            isCompressed[column] = true;

        double[] totals = columns.Sum(2 * Sums, (block, totals) =>
        {
            for (int i = 0; i < block.Count; i++)
                AddRow(block[i], scaling, isCompressed, totals);
        });

        double margin = Math.Max(MinGain, ChanceGainTimesRows / data.TotalRows);
        return [.. scaling.CompressedInputs.Where(column => Explained(2 * column) > Explained((2 * column) + 1) + margin)];

        double Explained(int form)
        {
            double mean = totals[Sums * form] / data.TotalWeight;
            double variance = (totals[(Sums * form) + 1] / data.TotalWeight) - (mean * mean);
            double covariance = totals[(Sums * form) + 2] / data.TotalWeight;
            return variance > 0 ? covariance * covariance / variance : 0;
        }
    }

    private static void AddRow(Row row, Scaling scaling, bool[] isCompressed, double[] totals)
    {
        double label = scaling.Label.ToSolver(row.Label);
        for (int k = 0; k < row.Count; k++)
        {
            int column = row.Columns[k];
            if (!isCompressed[column])
                continue;

            // Shifted so that an implied zero adds nothing. A correlation does not depend on the shift.
            float Compressed(float value) => Scaling.Compress((value - scaling.InputOffsets[column]) * scaling.InputScales[column]);
            Add(2 * column, row.Values[k]);
            Add((2 * column) + 1, (double)Compressed(row.Values[k]) - Compressed(0));
        }

        void Add(int form, double value)
        {
            totals[Sums * form] += row.Weight * value;
            totals[(Sums * form) + 1] += row.Weight * value * value;
            totals[(Sums * form) + 2] += row.Weight * value * label;
        }
    }
}
