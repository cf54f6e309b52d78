using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg;
using Samples.Datasets;

namespace Samples.PaperExperiments.Covtype;

/// <summary>f_i(w, b) = log(1 + exp(−y_i (w·x_i + b))) + λ Σ_j w_j² / (1 + w_j²). The bias is the last coordinate.</summary>
internal sealed class PenalizedLogistic : IFiniteSum
{
    private readonly double _strength;

    // A row is its nonzero features and a 1 for the bias, all multiplied by y_i. Zeros pad the rows to one length, because
    // batches are scattered over memory, and looking up where a row starts would wait for it a second time.
    private readonly int _stride;
    private readonly Entry[] _entries;

    // A batch asks about one point many times, so the penalty's gradient there is kept.
    private readonly double[] _point;
    private readonly double[] _penaltyGradient;

    public PenalizedLogistic(Dataset data, double strength)
    {
        (_strength, Count, Dimension) = (strength, data.Count, data.Width + 1);
        (_point, _penaltyGradient) = (new double[Dimension], new double[Dimension]);
        _stride = 1 + data.Rows.Max(row => row.GetValues().Length - row.GetValues().Count(0f));
        _entries = new Entry[Count * _stride];
        for (int i = 0; i < Count; i++)
        {
            VBuffer<float> row = data.Rows[i];
            ReadOnlySpan<float> values = row.GetValues();
            float sign = data.Labels[i] > 0 ? 1 : -1;
            int next = i * _stride;
            for (int k = 0; k < values.Length; k++)
            {
                if (values[k] != 0)
                    _entries[next++] = new Entry((ushort)(row.IsDense ? k : row.GetIndices()[k]), sign * values[k]);
            }

            _entries[next] = new Entry(checked((ushort)data.Width), sign);
        }
    }

    public int Count { get; }

    public int Dimension { get; }

    public double Value(ReadOnlySpan<double> x)
    {
        double loss = 0, penalty = 0;
        for (int i = 0; i < Count; i++)
        {
            double margin = Margin(Row(i), x);
            loss += Math.Max(0, -margin) + Math.Log(1 + Math.Exp(-Math.Abs(margin)));
        }

        foreach (double weight in x[..^1])
            penalty += weight * weight / (1 + (weight * weight));
        return (loss / Count) + (_strength * penalty);
    }

    public double GradientNorm(ReadOnlySpan<double> x)
    {
        var sum = new double[Dimension];
        for (int i = 0; i < Count; i++)
            AddGradient(i, x, sum);
        return TensorPrimitives.Norm<double>(sum) / Count;
    }

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        if (!MemoryMarshal.AsBytes(x).SequenceEqual(MemoryMarshal.AsBytes(_point.AsSpan())))
        {
            x.CopyTo(_point);
            for (int j = 0; j < Dimension - 1; j++)
                _penaltyGradient[j] = 2 * _strength * x[j] / ((1 + (x[j] * x[j])) * (1 + (x[j] * x[j])));
        }

        TensorPrimitives.Add(sum, _penaltyGradient, sum);
        ReadOnlySpan<Entry> row = Row(term);
        double slope = -1 / (1 + Math.Exp(Margin(row, x)));
        foreach (Entry entry in row)
            sum[entry.Column] += slope * entry.Value;
    }

    private static double Margin(ReadOnlySpan<Entry> row, ReadOnlySpan<double> x)
    {
        double margin = 0;
        foreach (Entry entry in row)
            margin += entry.Value * x[entry.Column];
        return margin;
    }

    private ReadOnlySpan<Entry> Row(int i) => _entries.AsSpan(i * _stride, _stride);

    [StructLayout(LayoutKind.Sequential, Pack = 2)]
    private readonly record struct Entry(ushort Column, float Value);
}
