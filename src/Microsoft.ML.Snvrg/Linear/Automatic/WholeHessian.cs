using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Linear.Kernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// <see cref="LeaveOneOut"/> for one output under its whole Hessian, in double precision. It also steps to the optimum, so that
/// the accidents of a rough solution have no say in what is chosen.
/// </summary>
internal sealed class WholeHessian
{
    // Derived: what is left of a vector below this share of its square is the rounding error of single precision's values.
    private const double Negligible = 1e-12;

    private readonly LeaveOneOut _estimate;
    private readonly int _output;
    private readonly int _count;
    private readonly float[] _features;

    // The columns that are free to move, and last the bias, with the regularizer's gradient and curvature.
    private readonly int[] _free;
    private double[] _pull;
    private double[] _ridge;

    // The rows in other coordinates, if they are fewer than the columns.
    private DoubleMatrix? _narrow;

    private WholeHessian(LeaveOneOut estimate, int output)
    {
        var layout = estimate.Problem.Layout;
        int first = output * layout.Stride;
        (_estimate, _output, _count, _features) = (estimate, output, estimate.Problem.Rows.Count, new float[layout.Columns + 1]);
        _free = [.. Enumerable.Range(0, layout.Columns + 1).Where(j => estimate.Ridge[first + j] < float.MaxValue)];
        _pull = Array.ConvertAll(_free, j => (double)estimate.Pull[first + j]);
        _ridge = Array.ConvertAll(_free, j => (double)estimate.Ridge[first + j]);
        if (_free.Length > _count + 1 && estimate.Problem.Workspace.Cluster.Size == 1 && !_ridge.AsSpan(..^1).Contains(0))
            MoveToRowSpace();
    }

    /// <summary>Returns the effective number of weights. Collective.</summary>
    public static double LeaveOut(LeaveOneOut estimate)
    {
        var workspace = estimate.Problem.Workspace;
        double[] weights = new double[estimate.Problem.Layout.Outputs];
        if (workspace.Cluster.Size > 1)
            return weights.Select((_, output) => new WholeHessian(estimate, output).Run()).Sum();
        workspace.Team.For(weights.Length, (output, _) => weights[output] = new WholeHessian(estimate, output).Run());
        return weights.Sum();
    }

    private int At(int row) => (row * _estimate.Problem.Rows.Lanes) + _output;

    private double Slope(int row) => _estimate.Problem.Sample.Scale * _estimate.Slopes[At(row)];

    private double Curvature(int row) => _estimate.Problem.Sample.Scale * _estimate.Curvatures[At(row)];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Run()
    {
        var workspace = _estimate.Problem.Workspace;
        int order = _ridge.Length;
        DoubleMatrix hessian = new(order, order), gradient = new(1, order), newton = new(1, order);
        DoubleMatrix chunk = new(RowChunk.Capacity, order), whitened = new(RowChunk.Capacity, order);
        for (int first = 0; first < _count; first += chunk.Rows)
        {
            workspace.Poll();
            int count = Math.Min(chunk.Rows, _count - first);
            for (int i = 0; i < count; i++)
            {
                Read(first + i, chunk[i]);
                gradient.AddRow(0, Slope(first + i), chunk, i);
                chunk.ScaleRow(i, Math.Sqrt(Curvature(first + i)));
            }

            hessian.AddGram(chunk, count);
        }

        workspace.Cluster.Sum(hessian.Values);
        workspace.Cluster.Sum(gradient[0]);
        TensorPrimitives.Add<double>(gradient[0], _pull, gradient[0]);
        for (int j = 0; j < order; j++)
            hessian[j][j] += _ridge[j];

        // After a product with this factor, the Hessian is the identity.
        var factor = hessian.InvertFactor();
        newton.SetProduct(gradient, factor, 1);
        for (int first = 0; first < _count; first += chunk.Rows)
        {
            int count = Math.Min(chunk.Rows, _count - first);
            for (int i = 0; i < count; i++)
                Read(first + i, chunk[i]);
            whitened.SetProduct(chunk, factor, count);
            for (int i = 0, row = first; i < count; i++, row++)
            {
                double variance = _estimate.Problem.Multiples[row] * whitened.Dot(i, whitened, i);
                double move = (variance * Slope(row)) - whitened.Dot(i, newton, 0);
                _estimate.Scores[At(row)] += (float)(move / double.MaxNative(Negligible, 1 - (variance * Curvature(row))));
            }
        }

        return order - Enumerable.Range(0, order).Sum(j => _ridge[j] * factor.Dot(j, factor, j));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Read(int index, Span<double> line)
    {
        if (_narrow is not null)
        {
            _narrow[index].CopyTo(line);
            return;
        }

        var row = _estimate.Problem.Sample.Rows[index];
        if (!row.IsDense)
            row.CopyTo(_features);
        var features = row.IsDense ? row.Values : _features;
        for (int j = 0; j < line.Length - 1; j++)
            line[j] = features[_free[j]];
        line[^1] = 1;
    }

    /// <summary>Takes an orthonormal basis of the rows, by Gram and Schmidt, so that a wide problem costs what a square one does.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MoveToRowSpace()
    {
        // The bias is free, so it stays out of the basis. The other columns are scaled until their ridge is 1.
        double[] scales = [.. _ridge[..^1].Select(ridge => 1 / Math.Sqrt(ridge)), 0], pull = new double[_count + 1];
        TensorPrimitives.Multiply<double>(_pull, scales, _pull);
        DoubleMatrix basis = new(_count, scales.Length), narrow = new(_count, _count + 1);
        for (int row = 0; row < _count; row++)
        {
            Read(row, basis[row]);
            TensorPrimitives.Multiply<double>(basis[row], scales, basis[row]);
            double square = basis.Dot(row, basis, row);
            for (int earlier = 0; earlier < row; earlier++)
                basis.AddRow(row, -(narrow[row][earlier] = basis.Dot(row, basis, earlier)), basis, earlier);

            double length = narrow[row][row] = Math.Sqrt(basis.Dot(row, basis, row));
            basis.ScaleRow(row, length * length > Negligible * square ? 1 / length : 0);
            pull[row] = TensorPrimitives.Dot<double>(basis[row], _pull);
            narrow[row][^1] = 1;
        }

        (_narrow, _pull, _ridge) = (narrow, pull, [.. Enumerable.Repeat(1.0, _count), 0]);
    }
}
