using System.Numerics;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A wide first dense layer, which multiplies only by the inputs that are not zero. Finding them takes one comparison for a
/// register of inputs. The other terms are added in the same order as <see cref="DenseKernel{T}"/> adds them, so the result
/// has the same bits, and wherever the inputs turn out dense that class does the work.
/// </summary>
internal sealed unsafe class SparseInputKernel<T>(ImageLayout layout, int units) : DenseKernel<T>(layout, units)
    where T : unmanaged, ISimd<T>
{
    /// <summary>Inputs are sparse if at most one in so many is not zero. Derived: a block of the dense product serves 8 rows with each load.</summary>
    private const int MinSparsity = IndirectGemm<T>.MaxBlockRows;

    /// <summary>One example's terms, at two floats each.</summary>
    public override int ScratchLength => 2 * (MaxTerms + T.Lanes + 1);

    private int MaxTerms => InputSize / MinSparsity;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        var terms = new Span<GemmTerm>(tile.Scratch, ScratchLength / 2);
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example];
            x[InputSize] = 1;
            int count = 0;
            for (int first = 0; first <= InputSize && count <= MaxTerms; first += T.Lanes)
            {
                for (uint bits = Nonzeros(x + first, InputSize + 1 - first); bits != 0; bits &= bits - 1)
                    terms[count++] = InputTerms[first + BitOperations.TrailingZeroCount(bits)];
            }

            if (count > MaxTerms)
            {
                base.Forward(tile with { Count = tile.Count - example }, input.From(example), output.From(example));
                return;
            }

            new IndirectGemm<T> { Left = x, Right = tile.Parameters + ParameterOffset, Result = output.From(example) }.Compute([0], terms[..count], OutputSize);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    protected override void AddGradientOfSlice(in GradientOperands operands, int first, int count)
    {
        Span<uint> nonzeros = stackalloc uint[operands.Examples];
        Span<GemmTerm> terms = stackalloc GemmTerm[operands.Examples];
        for (int end = first + count; first < end; first += T.Lanes)
        {
            int rows = Math.Min(T.Lanes, end - first), total = 0;
            uint used = 0;
            for (int example = 0; example < nonzeros.Length; example++)
            {
                nonzeros[example] = Nonzeros(operands.Input[example] + first, rows);
                used |= nonzeros[example];
                total += BitOperations.PopCount(nonzeros[example]);
            }

            if (total * MinSparsity > rows * nonzeros.Length)
            {
                base.AddGradientOfSlice(operands, first, rows);
                continue;
            }

            // A run of rows that no example uses takes only the addend.
            for (int row = 0, length; row < rows; row += length)
            {
                length = Math.Clamp(BitOperations.TrailingZeroCount(used >> row), 1, rows - row);
                int users = 0;
                for (int example = 0; example < nonzeros.Length && ((used >> row) & 1) != 0; example++)
                {
                    if (((nonzeros[example] >> row) & 1) != 0)
                        terms[users++] = ExampleTerms[example];
                }

                AddGradientOfRows(operands, first + row, length, terms[..users]);
            }
        }
    }

    /// <summary>One bit for each of the first <paramref name="count"/> values, or of a register of them, that is not zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static uint Nonzeros(float* values, int count) => ~T.Bits(T.Equal(T.Load(values), default)) & ((1u << Math.Min(count, T.Lanes)) - 1);
}
