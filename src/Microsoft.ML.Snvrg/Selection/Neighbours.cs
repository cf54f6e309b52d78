using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Finds the training row that is most like a given one, which gives a second opinion on a label that needs no model.</summary>
/// <param name="data">The training rows.</param>
/// <param name="units">Rows of one unit say nothing about each other.</param>
/// <param name="scales">What each column is multiplied by, if the rows are not scaled yet.</param>
/// <param name="stored">Where a row that is asked about lies among the training rows.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed class Neighbours(TrainingSet data, RowUnits? units, float[]? scales, Func<int, int> stored, Workspace workspace)
{
    // Chosen by hand: a search reads at most so many rows, and about so many values.
    private const int MaxRows = 4096;
    private const double MaxValues = 1 << 20;

    /// <summary>The label of the nearest of this rank's rows to each of these, or NaN if there is none.</summary>
    public float[] LabelsBeside(int[] rows)
    {
        int count = (int)Math.Min(Math.Min(data.Rows.Count, MaxRows), 1 + (MaxValues / Math.Max(1, data.ValuesPerRow)));
        float[] labels = new float[rows.Length];
        workspace.Team.For(rows.Length, (at, _) => labels[at] = LabelBeside(stored(rows[at]), count));
        return labels;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float LabelBeside(int row, int count)
    {
        workspace.Poll();
        float[] own = new float[data.Rows.Width];
        data.Rows.Read(row, own);
        var (label, least) = (float.NaN, double.PositiveInfinity);
        for (int index = 0; index < count; index++)
        {
            int other = (int)((long)index * data.Rows.Count / count);
            using var borrowed = data.Rows.Borrow(other);
            var values = borrowed.Row.Values;
            var columns = borrowed.Row.Columns;

            // The squared distance, less the square of the given row.
            double distance = 0;
            for (int k = 0; k < values.Length; k++)
                distance += Square(scales?[columns[k]] ?? 1) * values[k] * (values[k] - (2.0 * own[columns[k]]));
            if (distance < least && !(units?.AreTogether(row, other) ?? row == other))
                (label, least) = (borrowed.Row.Label, distance);
        }

        return label;
    }

    private static double Square(double value) => value * value;
}
