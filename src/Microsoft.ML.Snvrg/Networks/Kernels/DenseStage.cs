using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A dense layer. Its parameters are [input][unit], each row padded with zeros to whole registers. The biases are one
/// more row, for a constant 1 that is written after each example's inputs. Its gradient is not taken tile by tile, which
/// would rewrite the whole matrix for a few examples, but by <see cref="AddGradient"/> once many deltas are known.
/// </summary>
internal abstract unsafe class DenseStage(int inputs, int units) : Stage(inputs, units)
{
    /// <summary>The most examples that one call of <see cref="AddGradient"/> takes.</summary>
    public const int MostExamples = 128;

    /// <summary>
    /// gradient ← Σ input ⊗ delta + scale · addend, for the rows of the matrix that fall to one range of the vector.
    /// The addend may be null, or the gradient.
    /// </summary>
    public abstract void AddGradient(int start, int end, Rows input, Rows delta, int examples, float* addend, float scale, float* gradient);
}

/// <inheritdoc/>
internal sealed unsafe class DenseStage<T> : DenseStage
    where T : unmanaged, ISimd<T>
{
    private readonly ImageLayout _input;
    private readonly int _pitch;
    private readonly int[] _exampleRows;
    private readonly Term[] _inputTerms;
    private readonly Term[] _exampleTerms;

    // The inputs whose gradient is taken together: few enough that their part of the matrix fits the first cache.
    private readonly int[] _slice;

    public DenseStage(ImageLayout input, int units)
        : base(input.Shape.Size, units)
    {
        _input = input;
        _pitch = Simd.RoundUp(units, T.Lanes);
        int inputPitch = Rows.PitchFor(InputSize), deltaPitch = Rows.PitchFor(units);
        int examples = Math.Min(MostExamples, int.MaxValue / Math.Max(inputPitch, deltaPitch));
        _exampleRows = Table.Of(examples, example => example * inputPitch);
        _inputTerms = Table.Of(InputSize + 1, i => new Term(i, i * _pitch));
        _exampleTerms = Table.Of(examples, example => new Term(example * inputPitch, example * deltaPitch));
        _slice = Table.Of(Simd.RoundUp(Simd.Blocks(4096, _pitch), Simd.MaxLanes), i => i);
    }

    public override long Cost => ParameterCount;

    public override int ParameterCount => (InputSize + 1) * OutputSize;

    // DotProducts reads rows in fours.
    public override int ParameterLength => Simd.RoundUp(InputSize + 1, 4) * _pitch;

    public override void Locate(Span<int> positions)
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
    public override void Forward(in Tile tile, Rows input, Rows output)
    {
        for (int example = 0; example < tile.Count; example++)
            input[example][InputSize] = 1;
        new Product<T> { Left = input[0], Right = tile.Parameters + ParameterOffset, Result = output }
            .Compute(_exampleRows.AsSpan(0, tile.Count), _inputTerms, OutputSize);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta)
    {
        // Whatever the next stage left beyond the units would reach the input's delta and the padding's gradient.
        for (int example = 0; example < tile.Count; example++)
            default(T).Store(delta[example] + OutputSize);
        if (!inputDelta.IsEmpty)
            DotProducts<T>.Compute(delta, tile.Count, Matrix(tile.Parameters), InputSize, _pitch, inputDelta);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void AddGradient(int start, int end, Rows input, Rows delta, int examples, float* addend, float scale, float* gradient)
    {
        for (int first = RowsBefore(start), last = RowsBefore(end); first < last; first += _slice.Length)
        {
            var product = new Product<T>
            {
                Left = input[0] + first,
                Right = delta[0],
                Result = Matrix(gradient).From(first),
                Addend = addend is null ? default : Matrix(addend).From(first),
                AddendScale = scale,
            };
            product.Compute(_slice.AsSpan(0, Math.Min(_slice.Length, last - first)), _exampleTerms.AsSpan(0, examples), OutputSize);
        }
    }

    /// <summary>Rounded up to whole blocks of the product.</summary>
    private int RowsBefore(int position) => Math.Min(Simd.RoundUp(Simd.Blocks(Math.Max(0, position - ParameterOffset), _pitch), 8), InputSize + 1);

    private Rows Matrix(float* vector) => new(vector + ParameterOffset, _pitch);
}
