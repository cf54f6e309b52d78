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

    private const int WordBits = 64;

    // A bit for each value of the row in hand that is not zero.
    private ulong[] _nonzeros = [];

    /// <summary>Adds a row unless one of its values is NaN or infinite.</summary>
    /// <param name="label">The row's label.</param>
    /// <param name="weight">The row's weight.</param>
    /// <param name="values">Every column's value, or those of <paramref name="columns"/>.</param>
    /// <param name="columns">Ascending columns, or empty if there is a value for each.</param>
    /// <exception cref="MalformedVectorException">The columns are out of order or out of range.</exception>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool TryAdd(float label, float weight, ReadOnlySpan<float> values, ReadOnlySpan<int> columns)
    {
        if (!TryMarkNonzeros(values, out int count))
            return false;
        if (!SparseColumns.AreValid(columns, store.Width))
            throw new MalformedVectorException(SparseColumns.Rule(store.Width));

        if ((long)count * DenseFromOneIn >= store.Width)
            FillDense(store.Append(label, weight, store.Width, dense: true).Values, values, columns);
        else
            FillSparse(store.Append(label, weight, count, dense: false), values, columns);
        return true;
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
    private void FillSparse(Row row, ReadOnlySpan<float> values, ReadOnlySpan<int> columns)
    {
        if (row.Count == columns.Length)
        {
            values[..row.Count].CopyTo(row.Values);
            columns.CopyTo(row.Columns);
            return;
        }

        float* packed = row.FirstValue;
        int* packedColumns = row.FirstColumn;
        for (int start = 0; start < values.Length; start += WordBits)
        {
            for (ulong bits = _nonzeros[start / WordBits]; bits != 0; bits &= bits - 1)
            {
                int at = start + BitOperations.TrailingZeroCount(bits);
                *packed++ = values[at];
                *packedColumns++ = columns.IsEmpty ? at : columns[at];
            }
        }
    }

    /// <summary>Fills <see cref="_nonzeros"/> and counts them. Returns false if a value is NaN or infinite.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryMarkNonzeros(ReadOnlySpan<float> values, out int count)
    {
        if (_nonzeros.Length <= values.Length / WordBits)
            _nonzeros = new ulong[(2 * (values.Length / WordBits)) + 1];

        fixed (float* first = values)
        fixed (ulong* words = _nonzeros)
            count = values.Length < Simd256.Lanes ? MarkFew(first, values.Length, words) : MarkMany(first, values.Length, words);
        return count >= 0;
    }

    /// <summary>Returns the number of nonzeros, or −1 if a value is not finite.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int MarkFew(float* values, int length, ulong* words)
    {
        ulong bits = 0;
        for (int at = 0; at < length; at++)
        {
            if (!float.IsFinite(values[at]))
                return -1;
            bits |= (values[at] != 0 ? 1UL : 0) << at;
        }

        return BitOperations.PopCount(*words = bits);
    }

    /// <inheritdoc cref="MarkFew"/>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static int MarkMany(float* values, int length, ulong* words)
    {
        // A finite value times zero is zero, and any other is NaN.
        Simd256 products = 0;
        int count = 0;
        for (int start = 0; start < length; start += WordBits)
        {
            ulong bits = 0;
            for (int at = start, end = Math.Min(start + WordBits, length); at < end; at += Simd256.Lanes)
            {
                // The last register ends with the row, and so overlaps the one before.
                int from = Math.Min(at, length - Simd256.Lanes);
                var some = Simd256.Load(values + from);
                products |= some * 0;
                bits |= (ulong)((byte)~Simd256.Bits(Simd256.Equal(some, 0)) >> (at - from)) << (at - start);
            }

            count += BitOperations.PopCount(*words++ = bits);
        }

        return BitOperations.PopCount(Simd256.Bits(Simd256.Equal(products, 0))) == Simd256.Lanes ? count : -1;
    }
}

/// <summary>A row that cannot be stored. Whoever knows which row and column it was reports it to the user.</summary>
internal sealed class MalformedVectorException(string message) : Exception(message);
