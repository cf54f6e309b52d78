using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>
/// A smooth nonconvex sum: the logistic loss of one layer of tanh units on standardised columns, with an L2 penalty.
/// A point holds each unit's weights and bias, and then the output's.
/// </summary>
internal sealed class TanhNetwork : IFiniteSum
{
    private const int Units = 8;
    private const double L2 = 0.01;

    // Each row ends in a 1, for the bias.
    private readonly double[][] _rows;
    private readonly float[] _labels;

    public TanhNetwork(Dataset data)
    {
        _rows = [.. data.Rows.Select(row => row.DenseValues().Select(value => (double)value).Append(1).ToArray())];
        _labels = data.Labels;
        for (int j = 0; j < data.Width; j++)
        {
            double[] column = [.. _rows.Select(row => row[j])];
            double mean = column.Average(), deviation = TensorPrimitives.StdDev<double>(column);
            foreach (double[] row in _rows)
                row[j] = (row[j] - mean) / deviation;
        }
    }

    public int Count => _rows.Length;

    private int Width => _rows[0].Length;

    public double[] Start(int seed)
    {
        var random = new Random(seed);
        IEnumerable<double> Layer(int units, int inputs) =>
            Enumerable.Range(0, units * inputs).Select(_ => ((2 * random.NextDouble()) - 1) * Math.Sqrt(3.0 / inputs));
        return [.. Layer(Units, Width), .. Layer(1, Units + 1)];
    }

    public double Value(ReadOnlySpan<double> x)
    {
        Span<double> hidden = stackalloc double[Units + 1];
        double loss = 0;
        for (int row = 0; row < Count; row++)
            loss += Math.Log(1 + Math.Exp(Score(row, x, hidden) * (_labels[row] > 0 ? -1 : 1)));
        return (loss / Count) + (L2 / 2 * TensorPrimitives.SumOfSquares(x));
    }

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        int output = Units * Width;
        Span<double> hidden = stackalloc double[Units + 1];
        double slope = (1 / (1 + Math.Exp(-Score(term, x, hidden)))) - (_labels[term] > 0 ? 1 : 0);

        TensorPrimitives.MultiplyAdd(hidden, slope, sum[output..], sum[output..]);
        for (int unit = 0; unit < Units; unit++)
        {
            var own = sum.Slice(unit * Width, Width);
            TensorPrimitives.MultiplyAdd(_rows[term], slope * x[output + unit] * (1 - (hidden[unit] * hidden[unit])), own, own);
        }

        TensorPrimitives.MultiplyAdd(x, L2, sum, sum);
    }

    private double Score(int row, ReadOnlySpan<double> x, Span<double> hidden)
    {
        for (int unit = 0; unit < Units; unit++)
            hidden[unit] = Math.Tanh(TensorPrimitives.Dot(x.Slice(unit * Width, Width), _rows[row]));
        hidden[Units] = 1;
        return TensorPrimitives.Dot(x[(Units * Width)..], hidden);
    }
}
