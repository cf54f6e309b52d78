using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Networks.Kernels.BlockSizes;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Where one term of a <see cref="IndirectGemm{T}"/> finds its two factors. One word, since loads are the scarce resource.
/// </summary>
internal readonly struct GemmTerm(int left, int right)
{
    private readonly ulong _offsets = (uint)left | ((ulong)right << 32);

    public nuint Left => (uint)_offsets;

    public nuint Right => (nuint)(_offsets >> 32);
}

/// <summary>
/// A matrix product whose factors are found through tables, so that it is also a convolution (the indirect
/// convolution algorithm):
/// <code>
/// Result[r][c] = Σ over the terms t of Left[rows[r] + t.Left] · Right[t.Right + c]  +  AddendScale · Addend[r][c]
/// </code>
/// Columns lie in the lanes, and are read and written in whole registers. Values of Left are broadcast. A block of up to
/// 8 rows by 4 registers is summed without touching memory. Each result adds its terms in order, whatever the block.
/// </summary>
internal unsafe struct IndirectGemm<T>
    where T : unmanaged, ISimd<T>
{
    public const int MaxBlockRows = 8;

    private const int MaxBlockRegisters = 4;

    /// <summary>Derived: with 16 registers, 6 rows of 2 leave room for one term's factors.</summary>
    private const int MaxBlockRowsInFewRegisters = 6;

    public float* Left;
    public float* Right;
    public MatrixView Result;

    /// <summary>May be empty, or the same as <see cref="Result"/>.</summary>
    public MatrixView Addend;
    public float AddendScale;

    private int* _rows;
    private GemmTerm* _terms;
    private GemmTerm* _termsEnd;

    // Where the current block goes. As arguments they would hold general registers, and its loop needs them all.
    private MatrixView _blockResult;
    private MatrixView _blockAddend;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Compute(ReadOnlySpan<int> rows, ReadOnlySpan<GemmTerm> terms, int columns)
    {
        fixed (int* rowTable = rows)
        fixed (GemmTerm* termTable = terms)
        {
            _rows = rowTable;
            _terms = termTable;
            _termsEnd = termTable + terms.Length;

            int bands = Simd.Blocks(rows.Length, T.Registers > 16 ? MaxBlockRows : MaxBlockRowsInFewRegisters);
            int height = Simd.Blocks(rows.Length, bands);
            int whole = rows.Length - (rows.Length % height);
            Band(height, 0, whole, Simd.Blocks(columns, T.Lanes));
            if (whole < rows.Length)
                Band(rows.Length - whole, whole, rows.Length, Simd.Blocks(columns, T.Lanes));
        }
    }

    /// <summary>Covers a band of rows with the widest blocks that leave registers for one term's factors.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Band(int height, int top, int bottom, int registers)
    {
        int width = Math.Min(MaxBlockRegisters, (T.Registers - 1) / (height + 1));
        int whole = registers - (registers % width);
        if (whole > 0)
            Blocks(height, width, new Region(top, bottom, 0, whole * T.Lanes));
        if (whole < registers)
            Blocks(height, registers - whole, new Region(top, bottom, whole * T.Lanes, registers * T.Lanes));
    }

    private void Blocks(int height, int width, in Region region)
    {
        switch (width)
        {
            case 1: Blocks<N1>(height, region); break;
            case 2: Blocks<N2>(height, region); break;
            case 3: Blocks<N3>(height, region); break;
            default: Blocks<N4>(height, region); break;
        }
    }

    private void Blocks<TWidth>(int height, in Region region)
        where TWidth : unmanaged
    {
        switch (height)
        {
            case 1: Blocks<N1, TWidth>(region); break;
            case 2: Blocks<N2, TWidth>(region); break;
            case 3: Blocks<N3, TWidth>(region); break;
            case 4: Blocks<N4, TWidth>(region); break;
            case 5: Blocks<N5, TWidth>(region); break;
            case 6: Blocks<N6, TWidth>(region); break;
            case 7: Blocks<N7, TWidth>(region); break;
            default: Blocks<N8, TWidth>(region); break;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private void Blocks<THeight, TWidth>(in Region region)
        where THeight : unmanaged
        where TWidth : unmanaged
    {
        for (nint column = region.First; column < region.End; column += sizeof(TWidth) * T.Lanes)
        {
            for (nint row = region.Top; row < region.Bottom; row += sizeof(THeight))
            {
                _blockResult = Result.From(row, column);
                _blockAddend = Addend.From(row, column);
                Block<THeight, TWidth>(_rows + row, Right + column);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private readonly void Block<THeight, TWidth>(int* rows, float* right)
        where THeight : unmanaged
        where TWidth : unmanaged
    {
        float* left0 = Left + rows[0];
        float* left1 = sizeof(THeight) > 1 ? Left + rows[1] : null;
        float* left2 = sizeof(THeight) > 2 ? Left + rows[2] : null;
        float* left3 = sizeof(THeight) > 3 ? Left + rows[3] : null;
        float* left4 = sizeof(THeight) > 4 ? Left + rows[4] : null;
        float* left5 = sizeof(THeight) > 5 ? Left + rows[5] : null;
        float* left6 = sizeof(THeight) > 6 ? Left + rows[6] : null;
        float* left7 = sizeof(THeight) > 7 ? Left + rows[7] : null;
        RegisterGroup<T> sum0 = default, sum1 = default, sum2 = default, sum3 = default;
        RegisterGroup<T> sum4 = default, sum5 = default, sum6 = default, sum7 = default, factors = default;

        for (GemmTerm* next = _terms, end = _termsEnd; next < end; next++)
        {
            var term = *next;
            factors.Load(sizeof(TWidth), right + term.Right, T.Lanes);
            nuint at = term.Left;
            sum0.Add(sizeof(TWidth), T.Broadcast(left0[at]), factors);
            if (sizeof(THeight) > 1)
                sum1.Add(sizeof(TWidth), T.Broadcast(left1[at]), factors);
            if (sizeof(THeight) > 2)
                sum2.Add(sizeof(TWidth), T.Broadcast(left2[at]), factors);
            if (sizeof(THeight) > 3)
                sum3.Add(sizeof(TWidth), T.Broadcast(left3[at]), factors);
            if (sizeof(THeight) > 4)
                sum4.Add(sizeof(TWidth), T.Broadcast(left4[at]), factors);
            if (sizeof(THeight) > 5)
                sum5.Add(sizeof(TWidth), T.Broadcast(left5[at]), factors);
            if (sizeof(THeight) > 6)
                sum6.Add(sizeof(TWidth), T.Broadcast(left6[at]), factors);
            if (sizeof(THeight) > 7)
                sum7.Add(sizeof(TWidth), T.Broadcast(left7[at]), factors);
        }

        MatrixView result = _blockResult, addend = _blockAddend;
        Finish(sizeof(TWidth), ref sum0, result, addend, 0);
        if (sizeof(THeight) > 1)
            Finish(sizeof(TWidth), ref sum1, result, addend, 1);
        if (sizeof(THeight) > 2)
            Finish(sizeof(TWidth), ref sum2, result, addend, 2);
        if (sizeof(THeight) > 3)
            Finish(sizeof(TWidth), ref sum3, result, addend, 3);
        if (sizeof(THeight) > 4)
            Finish(sizeof(TWidth), ref sum4, result, addend, 4);
        if (sizeof(THeight) > 5)
            Finish(sizeof(TWidth), ref sum5, result, addend, 5);
        if (sizeof(THeight) > 6)
            Finish(sizeof(TWidth), ref sum6, result, addend, 6);
        if (sizeof(THeight) > 7)
            Finish(sizeof(TWidth), ref sum7, result, addend, 7);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private readonly void Finish(int width, ref RegisterGroup<T> sum, MatrixView result, MatrixView addend, nint row)
    {
        if (!addend.IsEmpty)
            sum.Add(width, T.Broadcast(AddendScale), addend[row]);
        sum.Store(width, result[row]);
    }

    private readonly record struct Region(int Top, int Bottom, int First, int End);
}
