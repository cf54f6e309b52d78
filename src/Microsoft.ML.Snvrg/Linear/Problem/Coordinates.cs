using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>
/// The solver's coordinates, in which a feature is (x_j − shift_j) / c_j and a label is (y − centre) / scale. They change
/// the path that a run takes and, but for any <see cref="Codes"/>, never its objective. Only a column that every row stores is shifted,
/// which keeps sparse rows sparse; the preconditioner centres the others.
/// </summary>
internal sealed class Coordinates
{
    // Derived: beyond this many scales a value is clamped. Its square, times a loss's least curvature, is then still negligible.
    private const double MaxValue = 1e9;

    // Chosen by hand: the variance, in these coordinates, from which a column is not rare.
    private const float CommonVariance = 0.25f;

    private readonly int _width;
    private readonly double[] _shift;
    private readonly double[] _inverseScale;
    private readonly bool _mayExceedMaxValue;
    private readonly ColumnScales _beforeFilling;

    /// <summary>Drops the unused columns, fills in codes under an automatic loss, and measures the columns. Collective.</summary>
    public Coordinates(TrainingSet data, Family family, Workspace workspace)
    {
        _width = data.Width;
        Used = UsedColumns.Compact(data, workspace);
        Layout = new Layout(data.Rows.Width, data.Outputs);
        _beforeFilling = new ColumnScales(data, workspace);
        Coded = family.IsAutomatic ? Codes.Fill(data, _beforeFilling.Far, workspace) : [];
        Scales = Coded.Count > 0 ? new ColumnScales(data, workspace) : _beforeFilling;
        _shift = new double[Layout.Columns];
        _inverseScale = new double[Layout.Columns];
        Mean = new float[Layout.Stride];
        Variance = new float[Layout.Stride];
        FeltDeviation = new float[Layout.Stride];
        GradientWeight = [.. Enumerable.Repeat(1f, Layout.Stride)];
        for (int j = 0; j < Layout.Columns; j++)
        {
            double inverse = Scales.Scale[j] > 0 ? 1 / Scales.Scale[j] : 0;
            _inverseScale[j] = inverse;
            _mayExceedMaxValue |= Scales.Scale[j] > 0 && Scales.Scale[j] < Scales.Plain.Scale[j];
            _shift[j] = Scales.Plain.IsAlwaysStored[j] ? (float)Scales.Mean[j] : 0;
            Mean[j] = (float)((Scales.Mean[j] - _shift[j]) * inverse);
            Variance[j] = (float)(Scales.Variance[j] * inverse * inverse);

            // A regression feels a column's extreme values in full. A classifier's loss is flat there, and feels the middle ones.
            double felt = family.HasDispersion
                ? Math.Sqrt(Scales.Plain.Variance[j]) * inverse
                : Math.Sqrt(Variance[j]) * Scales.BulkShare[j];
            FeltDeviation[j] = (float)Math.Min(MaxValue, felt);
            GradientWeight[j] = (float)(1 / (family.HasDispersion ? Math.Max(1, FeltDeviation[j]) : Scales.BulkShare[j]));
        }
    }

    public ColumnScales Scales { get; }

    public Layout Layout { get; }

    public UsedColumns Used { get; }

    /// <summary>Each column's weighted mean, in these coordinates.</summary>
    public float[] Mean { get; }

    /// <summary>Each column's weighted variance, in these coordinates. Zero for a constant column, whose weight stays zero.</summary>
    public float[] Variance { get; }

    /// <summary>
    /// Each column's standard deviation as the loss feels it. It differs from the root of <see cref="Variance"/> only for a long tail.
    /// </summary>
    public float[] FeltDeviation { get; }

    /// <summary>
    /// What each column's gradient is multiplied by in the stationarity, to be in the units that the loss feels. It is 1 unless the column
    /// has a long tail.
    /// </summary>
    public float[] GradientWeight { get; }

    /// <summary>The columns whose codes were filled in. In a model they are either ignored, or give such rows extreme scores.</summary>
    public List<CodedColumn> Coded { get; }

    /// <summary>Those that are ignored.</summary>
    public List<int> Ignored { get; } = [];

    /// <summary>The columns with values that stand far apart, and the ignored ones, in these coordinates.</summary>
    public List<FarColumn> Far =>
        [.. Scales.Far.Concat(Coded.Select(coded => coded.Far).Where(far => Ignored.Contains(far.Column))).Select(InThese)];

    /// <summary>The columns with long tails, in these coordinates.</summary>
    public IEnumerable<FarColumn> Clipped => Scales.Clipped.Select(InThese);

    public LabelScale Label { get; set; } = LabelScale.None;

    /// <summary>
    /// For each column, from 1 if hardly any row has it down to 0 if a sixteenth do. A 0/1 column's variance here is four times that share.
    /// </summary>
    public float[] Rarity()
    {
        float[] rarity = Array.ConvertAll(Variance, variance => Math.Clamp(1 - (variance / CommonVariance), 0, 1));

        // The rows that a long-tailed column lacks would have middle values, not large ones.
        for (int j = 0; j < Layout.Columns; j++)
            rarity[j] *= (float)(Scales.BulkShare[j] * Scales.BulkShare[j]);
        return rarity;
    }

    /// <summary>1/c for a column, or 0 if it is constant.</summary>
    public double InverseScale(int column) => _inverseScale[column];

    /// <summary>Moves some rows' features into these coordinates.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public unsafe void Rescale(RowBlock block)
    {
        fixed (double* shifts = _shift, factors = _inverseScale)
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                float* values = row.FirstValue;
                uint* columns = (uint*)row.FirstColumn;
                if (row.IsDense)
                {
                    DoubleSums.ShiftAndScale(values, shifts, factors, row.Count);
                }
                else
                {
                    for (nint k = 0, count = row.Count; k < count; k++)
                        values[k] = DoubleSums.ShiftAndScale(values[k], shifts[columns[k]], factors[columns[k]]);
                }

                if (_mayExceedMaxValue)
                    TensorPrimitives.Clamp(row.Values, -(float)MaxValue, (float)MaxValue, row.Values);
            }
        }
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
                w[j] = Ignored.Contains(j) ? 0 : (float)(Label.Scale * u[j] * _inverseScale[j]) + 0f;
                bias -= w[j] * _shift[j];
                if (!float.IsFinite((float)bias))
                    throw new InvalidOperationException(
                        $"The weight of feature slot {Used.Original[j]} is too large for single precision. "
                        + "Rescale that feature, or the label.");
            }

            biases[output] = (float)bias;
        }

        return new LinearModel(_width, Used.Original, weights, biases);
    }

    /// <summary>What is taken off each of the features as they came.</summary>
    public float[] Shifts()
    {
        float[] shifts = new float[_width];
        foreach (var (column, shift) in Used.Original.Zip(_shift))
            shifts[column] = (float)shift;
        return shifts;
    }

    /// <summary>
    /// Converts a vector of an earlier checkpoint. Version 1 took every column's plain statistics, and version 2 filled in no codes.
    /// </summary>
    public float[] FromVersion(int version, float[] saved)
    {
        var plain = _beforeFilling.Plain;
        var (scales, means) = version == 1 ? (plain.Scale, plain.Mean) : (_beforeFilling.Scale, _beforeFilling.Mean);
        float[] x = new float[Layout.Length];
        for (int output = 0; output < Layout.Outputs; output++)
        {
            var before = Layout.Output(saved, output);
            var after = Layout.Output(x, output);
            double bias = before[Layout.Bias];
            for (int j = 0; j < Layout.Columns; j++)
            {
                double weight = _inverseScale[j] > 0 && scales[j] > 0 ? before[j] / scales[j] : 0;
                after[j] = (float)(weight * Scales.Scale[j]);
                bias += plain.IsAlwaysStored[j] ? weight * (_shift[j] - (float)means[j]) : 0;
            }

            after[Layout.Bias] = (float)bias;
        }

        return x;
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

    private FarColumn InThese(FarColumn far) =>
        new(far.Column, (far.Centre - _shift[far.Column]) * _inverseScale[far.Column], far.Reach * _inverseScale[far.Column]);
}
