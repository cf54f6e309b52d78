using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A dense layer. Its parameters are [input][unit], each row padded with zeros to whole registers. The biases are one
/// more row, for a constant 1 that is written after each example's inputs. Its gradient is not taken tile by tile, which
/// would rewrite the whole matrix for a few examples, but by <see cref="AddGradient"/> once many deltas are known.
/// </summary>
internal abstract unsafe class DenseKernel(int inputs, int units) : LayerKernel(inputs, units)
{
    /// <summary>The most examples that one call of <see cref="AddGradient"/> takes. Chosen by hand.</summary>
    public const int MaxExamples = 128;

    /// <summary>
    /// gradient ← Σ input ⊗ delta + scale · addend, for the rows of the matrix that fall to one range of the vector.
    /// The addend may be null, or the gradient.
    /// </summary>
    public abstract void AddGradient(
        int start, int end, MatrixView input, MatrixView delta, int examples, float* addend, float scale, float* gradient);
}

/// <inheritdoc/>
internal unsafe class DenseKernel<T> : DenseKernel
    where T : unmanaged, ISimd<T>
{
    private readonly ImageLayout _input;
    private readonly int _pitch;
    private readonly int[] _exampleRows;
    private readonly GemmTerm[] _inputTerms;
    private readonly GemmTerm[] _exampleTerms;

    // The inputs whose gradient is taken together: few enough that their part of the matrix fits the first cache.
    private readonly int[] _slice;

    public DenseKernel(ImageLayout input, int units)
        : base(input.Shape.Size, units)
    {
        _input = input;
        _pitch = Simd.RoundUp(units, T.Lanes);
        int inputPitch = MatrixView.PitchFor(InputSize), deltaPitch = MatrixView.PitchFor(units);
        int examples = Math.Min(MaxExamples, int.MaxValue / Math.Max(inputPitch, deltaPitch));
        _exampleRows = Table.Of(examples, example => example * inputPitch);
        _inputTerms = Table.Of(InputSize + 1, i => new GemmTerm(i, i * _pitch));
        _exampleTerms = Table.Of(examples, example => new GemmTerm(example * inputPitch, example * deltaPitch));
        _slice = Table.Of(Simd.RoundUp(Simd.Blocks(Lanewise.CachedWeights, _pitch), Simd.MaxLanes), i => i);
    }

    public override long Cost => ParameterCount;

    public override int ParameterCount => (InputSize + 1) * OutputSize;

    // DotProducts reads rows in fours.
    public override int ParameterLength => Simd.RoundUp(InputSize + 1, 4) * _pitch;

    /// <summary>The floats in a row of the matrix.</summary>
    protected int Pitch => _pitch;

    public override void MapParameters(Span<int> positions)
    {
        int[] rows = _input.Positions();
        for (int unit = 0; unit < OutputSize; unit++)
        {
            for (int i = 0; i < rows.Length; i++)
                positions[(unit * InputSize) + i] = ParameterOffset + (rows[i] * _pitch) + unit;
            positions[(OutputSize * InputSize) + unit] = ParameterOffset + (InputSize * _pitch) + unit;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
            input[example][InputSize] = 1;
        new IndirectGemm<T> { Left = input[0], Right = tile.Parameters + ParameterOffset, Result = output }
            .Compute(_exampleRows.AsSpan(0, tile.Count), _inputTerms, OutputSize);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        // Whatever the next kernel left beyond the units would reach the input's delta and the padding's gradient.
        for (int example = 0; example < tile.Count; example++)
            default(T).Store(delta[example] + OutputSize);
        if (!inputDelta.IsEmpty)
            DotProducts<T>.Compute(delta, tile.Count, Matrix(tile.Parameters), InputSize, _pitch, inputDelta);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void AddGradient(
        int start, int end, MatrixView input, MatrixView delta, int examples, float* addend, float scale, float* gradient)
    {
        var addends = addend is null ? default : Matrix(addend);
        for (int first = RowsBefore(start), last = RowsBefore(end); first < last; first += _slice.Length)
        {
            var gemm = new IndirectGemm<T>
            {
                Left = input[0] + first,
                Right = delta[0],
                Result = Matrix(gradient).From(first),
                Addend = addends.From(first),
                AddendScale = scale,
            };
            gemm.Compute(_slice.AsSpan(0, Math.Min(_slice.Length, last - first)), _exampleTerms.AsSpan(0, examples), OutputSize);
        }
    }

    /// <summary>Rounded up to whole blocks of the GEMM.</summary>
    protected int RowsBefore(int position) =>
        Math.Min(Simd.RoundUp(Simd.Blocks(Math.Max(0, position - ParameterOffset), _pitch), IndirectGemm<T>.MaxBlockRows), InputSize + 1);

    protected MatrixView Matrix(float* vector) => new(vector + ParameterOffset, _pitch);
}
