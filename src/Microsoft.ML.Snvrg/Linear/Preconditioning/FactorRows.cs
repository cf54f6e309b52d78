using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The rows of a rectangular or a lower-triangular matrix, end to end. Rows are padded with zeros to whole registers,
/// and their number with zero rows to whole groups; the rows of a group have one length.
/// </summary>
internal sealed class FactorRows
{
    public const int Group = 4;

    private readonly int[] _starts;

    private FactorRows(int rows, Func<int, int> length)
    {
        _starts = new int[((rows + Group - 1) / Group * Group) + 1];
        for (int k = 0; k < Count; k++)
            _starts[k + 1] = _starts[k] + Simd.Pad(length(k));
        Values = new float[_starts[^1]];
    }

    public static FactorRows None { get; } = Rectangle(0, 0);

    public int Count => _starts.Length - 1;

    public float[] Values { get; }

    public Span<float> this[int row] => Values.AsSpan(_starts[row], Length(row));

    public static FactorRows Rectangle(int rows, int columns) => new(rows, _ => columns);

    public static FactorRows Triangle(int order) => new(order, row => row + 1);

    public int Start(int row) => _starts[row];

    public int Length(int row) => _starts[row + 1] - _starts[row];

    /// <summary>
    /// result += scale · Σ_k f_k (f_k · vector) over the first <paramref name="rows"/> rows, a group at a time, so that each
    /// is read from memory once. Returns Σ_k (f_k · vector)².
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public unsafe float AddProjections(int rows, ReadOnlySpan<float> vector, float scale, Span<float> result)
    {
        float squares = 0;
        fixed (Simd256* v = Simd256.Cast(vector), sum = Simd256.Cast(result), first = Simd256.Cast(Values.AsSpan()))
        {
            var f0 = first;
            for (int k = 0; k < rows; k += Group)
            {
                int length = Length(k) / Simd256.Lanes;
                Simd256* f1 = f0 + length, f2 = f1 + length, f3 = f2 + length;
                Simd256 t0 = 0, t1 = 0, t2 = 0, t3 = 0;
                for (int j = 0; j < length; j++)
                {
                    t0 = Simd256.MultiplyAdd(f0[j], v[j], t0);
                    t1 = Simd256.MultiplyAdd(f1[j], v[j], t1);
                    t2 = Simd256.MultiplyAdd(f2[j], v[j], t2);
                    t3 = Simd256.MultiplyAdd(f3[j], v[j], t3);
                }

                var (p0, p1, p2, p3) = (t0.Sum(), t1.Sum(), t2.Sum(), t3.Sum());
                squares += (p0 * p0) + (p1 * p1) + (p2 * p2) + (p3 * p3);
                (t0, t1, t2, t3) = (scale * p0, scale * p1, scale * p2, scale * p3);
                for (int j = 0; j < length; j++)
                    sum[j] = Simd256.MultiplyAdd(f0[j], t0, Simd256.MultiplyAdd(f1[j], t1, Simd256.MultiplyAdd(f2[j], t2, Simd256.MultiplyAdd(f3[j], t3, sum[j]))));
                f0 = f3 + length;
            }
        }

        return squares;
    }
}
