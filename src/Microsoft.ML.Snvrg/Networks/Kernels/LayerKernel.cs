using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>A few examples that one thread takes through every kernel, and the memory that they use on the way.</summary>
internal unsafe ref struct Tile
{
    public int Count;

    /// <summary>The point, in the layout of <see cref="CompiledNetwork"/>.</summary>
    public float* Parameters;

    /// <summary>What <see cref="LayerKernel.Prepare"/> made of the point.</summary>
    public float* Prepared;

    /// <summary>Receives the gradient of the kernels before the first dense one, laid out as <see cref="Parameters"/>.</summary>
    public float* Gradient;

    /// <summary>Any kernel may use it during one call.</summary>
    public float* Scratch;

    /// <summary>One seed for each example in training, and none in prediction.</summary>
    public ReadOnlySpan<ulong> Noise;

    /// <summary>The examples, if they come sparse. The first kernel then reads these in place of its input.</summary>
    public ReadOnlySpan<SparseRow> SparseRows;

    public readonly Tile Only(int example) => this with
    {
        Count = 1,
        Noise = Noise.IsEmpty ? default : Noise.Slice(example, 1),
        SparseRows = SparseRows.IsEmpty ? default : SparseRows.Slice(example, 1),
    };
}

/// <summary>
/// The forward and backward pass of one layer, or of a few fused ones. A kernel never changes once it is built, so all threads share it.
/// Each example is a row of a <see cref="MatrixView"/>. Images are stored as [row][column][channel], except that the
/// network's input arrives as [channel][row][column]. A delta is the loss's derivative by the value in the same place.
/// </summary>
internal abstract unsafe class LayerKernel(int inputSize, int outputSize)
{
    public int InputSize => inputSize;

    public int OutputSize => outputSize;

    /// <summary>The multiplications in the forward pass of one example, roughly. It decides only how work is split.</summary>
    public virtual long Cost => inputSize;

    /// <summary>Whether each call has a large fixed cost, so that images should not come one by one.</summary>
    public virtual bool NeedsManyExamples => false;

    /// <summary>The weights and biases on the host.</summary>
    public virtual int ParameterCount => 0;

    /// <summary>The floats that they take here, padding included.</summary>
    public virtual int ParameterLength => 0;

    public virtual int PreparedLength => 0;

    /// <summary>How many parts <see cref="PreparePart"/> has.</summary>
    public virtual int PreparedParts => 0;

    public virtual int ScratchLength => 0;

    /// <summary>Where the kernel's share of <see cref="Tile.Parameters"/> starts.</summary>
    public int ParameterOffset { get; set; }

    /// <summary>Where its share of <see cref="Tile.Prepared"/> starts.</summary>
    public int PreparedOffset { get; set; }

    /// <summary>Says where each of its parameters, taken in host order, lies in <see cref="Tile.Parameters"/>.</summary>
    public virtual void MapParameters(Span<int> positions)
    {
    }

    /// <summary>
    /// Work before <see cref="Prepare"/> that is long enough to share among threads. Only a network's first kernel may have any.
    /// </summary>
    public virtual void PreparePart(int part, float* parameters, float* prepared)
    {
    }

    /// <summary>Rearranges parameters that the forward pass wants in another order. Runs once for each point.</summary>
    public virtual void Prepare(float* parameters, float* prepared)
    {
    }

    public abstract void Forward(in Tile tile, MatrixView input, MatrixView output);

    /// <summary>
    /// Fills <paramref name="inputDelta"/>, which is empty for the first kernel that has parameters. May change <paramref name="delta"/>.
    /// </summary>
    public abstract void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta);
}
