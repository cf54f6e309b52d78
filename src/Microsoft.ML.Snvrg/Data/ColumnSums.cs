using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// A few sums for each column, over the values that some rows store. A sparse row wants a column's sums side by side, and a dense
/// row wants neighbouring columns side by side, so each kind of row has its own until the end.
/// </summary>
internal interface IColumnSums
{
    void Add(RowBlock block);

    /// <summary>The sums, with those of a column side by side.</summary>
    double[] Finish();
}

/// <summary>The four sums of <see cref="DoubleSums.AddValues"/>. A dense row counts as having no ones.</summary>
internal sealed unsafe class ValueSums(int width) : IColumnSums
{
    private const int Lanes = DoubleSums.Lanes;

    private readonly double[] _totals = new double[Lanes * width];
    private double[]? _ofDenseRows;
    private double _denseWeight;
    private long _denseRows;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(RowBlock block)
    {
        fixed (double* first = _totals)
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                double weight = row.Weight;
                float* values = row.FirstValue;
                if (row.IsDense)
                {
                    fixed (double* sums = _ofDenseRows ??= new double[width])
                        DoubleSums.AddWeighted(sums, values, width, weight);
                    _denseWeight += weight;
                    _denseRows++;
                    continue;
                }

                DoubleSums.AddValues(first, values, row.FirstColumn, row.Count, weight);
            }
        }
    }

    public double[] Finish()
    {
        for (int j = 0; j < _ofDenseRows?.Length; j++)
        {
            _totals[Lanes * j] += _ofDenseRows[j];
            _totals[(Lanes * j) + 1] += _denseWeight;
            _totals[(Lanes * j) + 2] += _denseRows;
            _totals[(Lanes * j) + 3] += _denseRows;
        }

        return _totals;
    }
}

/// <summary>The four sums of <see cref="DoubleSums.AddDeviation"/>.</summary>
internal sealed unsafe class DeviationSums(double[] means) : IColumnSums
{
    private const int Lanes = DoubleSums.Lanes;

    private readonly double[] _totals = new double[Lanes * means.Length];

    // A dense row's columns go in fours, and any that are left over go singly.
    private readonly int _inFours = means.Length / Lanes * Lanes;
    private double[]? _ofFours;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(RowBlock block)
    {
        fixed (double* first = _totals, mean = means)
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                double weight = row.Weight;
                float* values = row.FirstValue;
                int* columns = row.FirstColumn;
                int k = 0;
                if (row.IsDense)
                {
                    fixed (double* sums = _ofFours ??= new double[Lanes * _inFours])
                    {
                        for (; k < _inFours; k += Lanes)
                            DoubleSums.AddDeviations(sums + ((long)Lanes * k), values + k, mean + k, weight);
                    }
                }

                for (int count = row.Count; k < count; k++)
                    DoubleSums.AddDeviation(first + ((long)Lanes * columns[k]), values[k], mean[columns[k]], weight);
            }
        }
    }

    public double[] Finish()
    {
        for (int column = 0; column < _inFours && _ofFours is not null; column++)
        {
            int lane = column % Lanes;
            for (int sum = 0; sum < Lanes; sum++)
                _totals[(Lanes * column) + sum] += _ofFours[(Lanes * (column - lane + sum)) + lane];
        }

        return _totals;
    }
}
