using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Puts rows into a store in whichever form suits their number of nonzeros. The form in which a row arrives
/// therefore has no effect on the result.
/// </summary>
internal sealed unsafe class RowPacker(RowStore store)
{
    // Chosen by hand. Vector arithmetic on a dense row beats indexed loads long before the dense form is the smaller one.
    private const int DenseFromOneIn = 3;

    private int[] _nonzeros = [];

    /// <summary>Adds a row unless one of its values is NaN or infinite.</summary>
    /// <param name="label">The row's label.</param>
    /// <param name="weight">The row's weight.</param>
    /// <param name="values">Every column's value, or those of <paramref name="columns"/>.</param>
    /// <param name="columns">Ascending columns, or empty if there is a value for each.</param>
    /// <exception cref="MalformedVectorException">The columns are out of order or out of range.</exception>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool TryAdd(float label, float weight, ReadOnlySpan<float> values, ReadOnlySpan<int> columns)
    {
        if (_nonzeros.Length < values.Length)
            _nonzeros = new int[Math.Max(values.Length, Math.Min(store.Width, 2 * values.Length))];

        fixed (float* source = values)
        fixed (int* nonzeros = _nonzeros)
        {
            if (!AllFinite(source, values.Length, out int count))
                return false;
            if (!columns.IsEmpty)
                CheckColumns(columns);

            if ((long)count * DenseFromOneIn >= store.Width)
            {
                FillDense(store.Append(label, weight, store.Width, dense: true).Values, values, columns);
                return true;
            }

            var row = store.Append(label, weight, count, dense: false);
            float* packed = row.FirstValue;
            int* packedColumns = row.FirstColumn;
            if (count == columns.Length)
            {
                values[..count].CopyTo(new Span<float>(packed, count));
                columns.CopyTo(new Span<int>(packedColumns, count));
                return true;
            }

            FindNonzeros(source, values.Length, nonzeros);
            for (int k = 0; k < count; k++)
            {
                packed[k] = source[nonzeros[k]];
                packedColumns[k] = columns.IsEmpty ? nonzeros[k] : columns[nonzeros[k]];
            }

            return true;
        }
    }

    private static void FillDense(Span<float> row, ReadOnlySpan<float> values, ReadOnlySpan<int> columns)
    {
        if (columns.IsEmpty)
        {
            // Adding zero turns −0 into 0, which is what a sparse row would have given.
            TensorPrimitives.Add(values, 0f, row);
            return;
        }

        row.Clear();
        for (int k = 0; k < values.Length; k++)
            row[columns[k]] = values[k] + 0f;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool AllFinite(float* values, int length, out int nonzeros)
    {
        // A finite value times zero is zero, and any other is NaN.
        Simd128 zero = default, products = default;
        int j = 0, zeros = 0;
        for (; j + Simd128.Lanes <= length; j += Simd128.Lanes)
        {
            var group = Simd128.Load(values + j);
            products |= group * zero;
            zeros += BitOperations.PopCount(Simd128.Bits(Simd128.Equal(group, zero)));
        }

        bool finite = BitOperations.PopCount(Simd128.Bits(Simd128.Equal(products, zero))) == Simd128.Lanes;
        nonzeros = j - zeros;
        for (; j < length; j++)
        {
            finite &= float.IsFinite(values[j]);
            nonzeros += values[j] != 0 ? 1 : 0;
        }

        return finite;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void FindNonzeros(float* values, int length, int* positions)
    {
        for (int start = 0; start < length; start += 64)
        {
            int span = Math.Min(64, length - start), j = 0;
            ulong mask = 0;
            for (; j + Simd256.Lanes <= span; j += Simd256.Lanes)
                mask |= (ulong)(byte)~Simd256.Bits(Simd256.Equal(Simd256.Load(values + start + j), 0)) << j;
            for (; j < span; j++)
                mask |= (values[start + j] != 0 ? 1UL : 0) << j;
            for (; mask != 0; mask &= mask - 1)
                *positions++ = start + BitOperations.TrailingZeroCount(mask);
        }
    }

    // The kernels index without bounds checks, and VBuffer does not check what it is given.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void CheckColumns(ReadOnlySpan<int> columns)
    {
        int previous = -1;
        foreach (int column in columns)
        {
            if (column <= previous)
                throw BadColumns();
            previous = column;
        }

        if (previous >= store.Width)
            throw BadColumns();
    }

    private MalformedVectorException BadColumns() => new($"a sparse vector's indices must ascend and lie between 0 and {store.Width - 1}");
}

/// <summary>A row that cannot be stored. Whoever knows which row and column it was reports it to the user.</summary>
internal sealed class MalformedVectorException(string message) : Exception(message);
