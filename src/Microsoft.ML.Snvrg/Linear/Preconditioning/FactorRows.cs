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
    /// result += scale · Σ_k f_k (f_k · vector), a group of rows at a time, so that each is read from memory once.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public unsafe void AddProjections(ReadOnlySpan<float> vector, float scale, Span<float> result)
    {
        fixed (Simd256* v = Simd256.Cast(vector), sum = Simd256.Cast(result), first = Simd256.Cast(Values.AsSpan()))
        {
            var f0 = first;
            for (int k = 0; k < Count; k += Group)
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
                (t0, t1, t2, t3) = (scale * p0, scale * p1, scale * p2, scale * p3);
                for (int j = 0; j < length; j++)
                    sum[j] = Simd256.MultiplyAdd(
                        f0[j], t0, Simd256.MultiplyAdd(f1[j], t1, Simd256.MultiplyAdd(f2[j], t2, Simd256.MultiplyAdd(f3[j], t3, sum[j]))));
                f0 = f3 + length;
            }
        }
    }

    /// <summary>
    /// The same over the first <paramref name="rows"/> rows, for a group of vectors, which lie <paramref name="stride"/> apart as their
    /// results do. It also writes Σ_k (f_k · vector)² for each.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public unsafe void AddProjectionsOfGroup(int rows, float[] vectors, int stride, float[] results, float[] squares)
    {
        Array.Clear(squares);
        nint apart = stride / Simd256.Lanes;
        fixed (Simd256* v0 = Simd256.Cast(vectors.AsSpan()), r0 = Simd256.Cast(results.AsSpan()), first = Simd256.Cast(Values.AsSpan()))
        {
            Simd256* v1 = v0 + apart, v2 = v1 + apart, v3 = v2 + apart;
            var f = first;
            for (int k = 0; k < rows; k += 2)
            {
                nint length = Length(k) / Simd256.Lanes;
                var g = f + length;
                Simd256 f0 = 0, f1 = 0, f2 = 0, f3 = 0, g0 = 0, g1 = 0, g2 = 0, g3 = 0;
                for (nint j = 0; j < length; j++)
                {
                    Simd256 x = f[j], y = g[j];
                    AddProducts(ref f0, ref g0, x, y, v0[j]);
                    AddProducts(ref f1, ref g1, x, y, v1[j]);
                    AddProducts(ref f2, ref g2, x, y, v2[j]);
                    AddProducts(ref f3, ref g3, x, y, v3[j]);
                }

                squares[0] += Total(ref f0) + Total(ref g0);
                squares[1] += Total(ref f1) + Total(ref g1);
                squares[2] += Total(ref f2) + Total(ref g2);
                squares[3] += Total(ref f3) + Total(ref g3);
                for (nint j = 0; j < length; j++)
                {
                    Simd256 x = f[j], y = g[j];
                    var r = r0 + j;
                    r[0] = Simd256.MultiplyAdd(x, f0, Simd256.MultiplyAdd(y, g0, r[0]));
                    r[apart] = Simd256.MultiplyAdd(x, f1, Simd256.MultiplyAdd(y, g1, r[apart]));
                    r[2 * apart] = Simd256.MultiplyAdd(x, f2, Simd256.MultiplyAdd(y, g2, r[2 * apart]));
                    r[3 * apart] = Simd256.MultiplyAdd(x, f3, Simd256.MultiplyAdd(y, g3, r[3 * apart]));
                }

                f = g + length;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddProducts(ref Simd256 first, ref Simd256 second, Simd256 x, Simd256 y, Simd256 vector)
    {
        first.AddProduct(x, vector);
        second.AddProduct(y, vector);
    }

    /// <summary>Puts the sum of the lanes into each, and returns its square.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float Total(ref Simd256 lanes)
    {
        float sum = lanes.Sum();
        lanes = sum;
        return sum * sum;
    }
}
