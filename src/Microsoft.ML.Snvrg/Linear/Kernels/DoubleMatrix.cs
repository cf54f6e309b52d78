using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// A matrix in double precision, row by row. Both sizes are padded with zeros to whole tiles. It is written here because
/// MathNet.Numerics's managed products and factors cost more than the rest of a small fit (see the kernel benchmarks).
/// </summary>
internal sealed class DoubleMatrix(int rows, int columns)
{
    // A tile of a product is four rows by two registers, which with its operands fills the sixteen that AVX2 has.
    private const int TileRows = 4;

    // Derived: a pivot below this share of its diagonal entry is rounding error.
    private const double MinPivotShare = 1e-13;

    private readonly double[] _values = new double[Simd.RoundUp(rows, TileColumns) * Simd.RoundUp(columns, TileColumns)];

    public int Rows => rows;

    private static int TileColumns => 2 * Vector<double>.Count;

    private int Stride { get; } = Simd.RoundUp(columns, TileColumns);

    public Span<double> Values => _values;

    public Span<double> this[int row] => _values.AsSpan(row * Stride, columns);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Dot(int row, DoubleMatrix other, int otherRow)
    {
        Span<Vector<double>> ours = Registers(row), theirs = other.Registers(otherRow);
        Vector<double> even = default, odd = default;
        for (int j = 0; j < ours.Length; j += 2)
            (even, odd) =
                (Vector.MultiplyAddEstimate(ours[j], theirs[j], even), Vector.MultiplyAddEstimate(ours[j + 1], theirs[j + 1], odd));
        return Vector.Sum(even + odd);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void AddRow(int row, double factor, DoubleMatrix other, int otherRow)
    {
        Span<Vector<double>> ours = Registers(row), theirs = other.Registers(otherRow);
        for (int j = 0; j < ours.Length; j++)
            ours[j] = Vector.MultiplyAddEstimate(new Vector<double>(factor), theirs[j], ours[j]);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void ScaleRow(int row, double factor)
    {
        foreach (ref var values in Registers(row))
            values *= factor;
    }

    /// <summary>Adds the lower triangle of Aᵀ·A, for the first rows of A. What lies past the diagonal is not defined.</summary>
    public void AddGram(DoubleMatrix a, int count)
    {
        for (int row = 0; row < rows; row += TileRows)
        {
            for (int column = 0; column < row + TileRows; column += TileColumns)
                AddTile(row, column, ref a._values[row], across: 1, along: a.Stride, a, count);
        }
    }

    /// <summary>Becomes A·U for the first rows of A, where U is upper triangular.</summary>
    public void SetProduct(DoubleMatrix a, DoubleMatrix upper, int count)
    {
        Array.Clear(_values);
        for (int column = 0; column < columns; column += TileColumns)
        {
            for (int row = 0; row < count; row += TileRows)
                AddTile(
                    row, column, ref a._values[row * a.Stride], across: a.Stride, along: 1, upper, Math.Min(columns, column + TileColumns));
        }
    }

    /// <summary>The upper triangular U with U·Uᵀ = A⁻¹, from A's lower triangle, which it overwrites by Cholesky's factor.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public DoubleMatrix InvertFactor()
    {
        var upper = new DoubleMatrix(rows, rows);
        for (int i = 0; i < rows; i++)
        {
            var row = this[i];
            for (int j = 0; j < i; j++)
                row[j] = (row[j] - TensorPrimitives.Dot<double>(row[..j], this[j][..j])) * upper[j][j];

            // A direction that the earlier ones determine is dropped.
            double pivot = row[i] - TensorPrimitives.SumOfSquares<double>(row[..i]);
            double inverse = upper[i][i] = pivot > MinPivotShare * row[i] ? 1 / Math.Sqrt(pivot) : 0;
            for (int j = 0; j < i; j++)
                upper[j][i] = -inverse * TensorPrimitives.Dot<double>(upper[j][j..i], row[j..i]);
        }

        return upper;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<Vector<double>> Registers(int row) => MemoryMarshal.Cast<double, Vector<double>>(_values.AsSpan(row * Stride, Stride));

    /// <summary>Adds Σ_k a[r·across + k·along] · B[k, c] to each entry (r, c) of a tile.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddTile(int row, int column, ref double a, nint across, nint along, DoubleMatrix b, int count)
    {
        Vector<double> s00 = default,
            s01 = default,
            s10 = default,
            s11 = default,
            s20 = default,
            s21 = default,
            s30 = default,
            s31 = default;
        ref double line = ref b._values[column];
        nuint half = (nuint)Vector<double>.Count, stride = (nuint)b.Stride;
        for (nint k = 0; k < count; k++)
        {
            Vector<double> left = Vector.LoadUnsafe(ref line, (nuint)k * stride),
                right = Vector.LoadUnsafe(ref line, ((nuint)k * stride) + half);
            ref double factors = ref Unsafe.Add(ref a, k * along);
            Accumulate(ref s00, ref s01, factors, left, right);
            Accumulate(ref s10, ref s11, Unsafe.Add(ref factors, across), left, right);
            Accumulate(ref s20, ref s21, Unsafe.Add(ref factors, 2 * across), left, right);
            Accumulate(ref s30, ref s31, Unsafe.Add(ref factors, 3 * across), left, right);
        }

        Store(row, column, s00, s01);
        Store(row + 1, column, s10, s11);
        Store(row + 2, column, s20, s21);
        Store(row + 3, column, s30, s31);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Accumulate(
        ref Vector<double> first, ref Vector<double> second, double factor, Vector<double> left, Vector<double> right)
    {
        first = Vector.MultiplyAddEstimate(new Vector<double>(factor), left, first);
        second = Vector.MultiplyAddEstimate(new Vector<double>(factor), right, second);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Store(int row, int column, Vector<double> left, Vector<double> right)
    {
        ref var tile = ref Unsafe.As<double, Vector<double>>(ref _values[(row * Stride) + column]);
        tile += left;
        Unsafe.Add(ref tile, 1) += right;
    }
}
