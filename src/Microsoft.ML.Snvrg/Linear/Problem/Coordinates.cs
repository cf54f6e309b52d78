using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>
/// The solver's coordinates, in which a feature is (x_j − shift_j) / c_j and a label is (y − centre) / scale. They change
/// the path that a run takes and never its objective. Only a column that every row stores is shifted, which keeps sparse
/// rows sparse; the preconditioner centres the others.
/// </summary>
internal sealed class Coordinates
{
    private readonly int _width;
    private readonly float[] _shift;
    private readonly double[] _inverseScale;

    /// <summary>Measures the columns and drops the unused ones. Collective.</summary>
    public Coordinates(TrainingSet data, Workspace workspace)
    {
        _width = data.Width;
        Used = UsedColumns.Compact(data, workspace);
        Layout = new Layout(data.Rows.Width, data.Outputs);
        var statistics = ColumnStatistics.Measure(data, workspace);
        _shift = new float[Layout.Columns];
        _inverseScale = new double[Layout.Columns];
        Mean = new float[Layout.Stride];
        Variance = new float[Layout.Stride];
        for (int j = 0; j < Layout.Columns; j++)
        {
            _shift[j] = statistics.IsAlwaysStored[j] ? (float)statistics.Mean[j] : 0;
            double inverse = _inverseScale[j] = statistics.Scale[j] > 0 ? 1 / statistics.Scale[j] : 0;
            Mean[j] = (float)((statistics.Mean[j] - _shift[j]) * inverse);
            Variance[j] = (float)(statistics.Variance[j] * inverse * inverse);
        }
    }

    public Layout Layout { get; }

    public UsedColumns Used { get; }

    /// <summary>Each column's weighted mean, in these coordinates.</summary>
    public float[] Mean { get; }

    /// <summary>Each column's weighted variance, in these coordinates. Zero for a constant column, whose weight stays zero.</summary>
    public float[] Variance { get; }

    public LabelScale Label { get; set; } = LabelScale.None;

    /// <summary>1/c for a column, or 0 if it is constant.</summary>
    public double InverseScale(int column) => _inverseScale[column];

    /// <summary>Moves a row's features into these coordinates.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public unsafe void Rescale(Row row)
    {
        float* values = row.FirstValue;
        int* columns = row.FirstColumn;
        float[] shift = _shift;
        double[] inverseScale = _inverseScale;
        for (int k = 0, count = row.Count; k < count; k++)
            values[k] = (float)(((double)values[k] - shift[columns[k]]) * inverseScale[columns[k]]);
    }

    /// <exception cref="InvalidOperationException">A weight is too large for single precision.</exception>
    public LinearModel ToModel(float[] x)
    {
        float[][] weights = new float[Layout.Outputs][];
        float[] biases = new float[Layout.Outputs];
        for (int output = 0; output < Layout.Outputs; output++)
        {
            var u = Layout.Output(x, output);
            float[] w = weights[output] = new float[Layout.Columns];
            double bias = Label.ToLabel(u[Layout.Bias]);
            for (int j = 0; j < w.Length; j++)
            {
                // The bias makes up for the weight as it was rounded, which matters beside a large shift.
                w[j] = (float)(Label.Scale * u[j] * _inverseScale[j]) + 0f;
                bias -= (double)w[j] * _shift[j];
                if (!float.IsFinite((float)bias))
                    throw new InvalidOperationException($"The weight of feature slot {Used.Original[j]} is too large for single precision. Rescale that feature, or the label.");
            }

            biases[output] = (float)bias;
        }

        return new LinearModel(_width, Used.Original, weights, biases);
    }

    public float[] FromModel(LinearModel model)
    {
        float[] x = new float[Layout.Length];
        for (int output = 0; output < Layout.Outputs; output++)
        {
            var u = Layout.Output(x, output);
            double bias = model.Biases[output] - Label.Centre;
            for (int k = 0; k < model.Columns.Length; k++)
            {
                int j = Used.Find(model.Columns[k]);
                if (j >= 0)
                {
                    double weight = model.Weights[output][k];
                    u[j] = _inverseScale[j] > 0 ? (float)(weight / _inverseScale[j] / Label.Scale) : 0;
                    bias += weight * _shift[j];
                }
            }

            u[Layout.Bias] = (float)(bias / Label.Scale);
        }

        return x;
    }
}
