using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// What the tiles of a chunk store, and how that becomes a gradient. Convolutions have few parameters and large
/// images, so each tile keeps its own gradient for them; they come first in a vector. Dense layers are the reverse, so
/// each keeps its inputs and deltas, a row for every example.
/// </summary>
internal sealed unsafe class ChunkGradient
{
    private readonly VectorKernels _vectors;
    private readonly AlignedBuffer _mask;
    private readonly AlignedBuffer _tileGradients;
    private readonly DenseOperands[] _denseLayers;
    private readonly (ISparseInputKernel Kernel, SparseChunk Chunk)? _sparseLayer;
    private (int Tiles, int Examples, AlignedBuffer? Addend, float Scale, AlignedBuffer? Sum) _target;

    public ChunkGradient(CompiledNetwork network, int tiles, int examples)
    {
        _vectors = network.Vectors;
        var layers = network.Kernels.Index().Where(entry => entry.Item is DenseKernel).ToArray();
        _denseLayers = [.. layers.Where(entry => entry.Item is not ISparseInputKernel).Select(entry =>
            new DenseOperands((DenseKernel)entry.Item, entry.Index, examples))];
        if (network.Kernels[0] is ISparseInputKernel sparse)
            _sparseLayer = (sparse, new SparseChunk(network.Kernels[0].OutputSize, examples));
        _mask = network.Mask(layers[0].Item.ParameterOffset);
        _tileGradients = new AlignedBuffer(checked(tiles * _mask.Length));
    }

    private MatrixView TileGradients => new(_tileGradients.Start, _mask.Length);

    /// <summary>Has a tile write the dense layers' inputs and deltas here, from one example on.</summary>
    public void RedirectDenseRows(TileMemory memory, int firstExample)
    {
        if (_sparseLayer is var (_, chunk))
            memory.Deltas[1] = chunk.Deltas.From(firstExample);
        foreach (var dense in _denseLayers)
        {
            memory.Values[dense.Index] = dense.Inputs.From(firstExample);
            memory.Deltas[dense.Index + 1] = dense.Deltas.From(firstExample);
        }
    }

    /// <summary>Where a tile keeps its sparse rows. It is empty if the network reads dense ones.</summary>
    public ReadOnlySpan<SparseRow> SparseRows(int firstExample, int count) =>
        _sparseLayer is var (_, chunk) ? chunk.Rows.AsSpan(firstExample, count) : default;

    /// <summary>Returns a tile's <see cref="Tile.Gradient"/>, zeroed.</summary>
    public float* StartTile(int tile)
    {
        new Span<float>(TileGradients[tile], _mask.Length).Clear();
        return TileGradients[tile];
    }

    /// <summary>Sets what <see cref="Sum"/> computes: sum ← the chunk's gradient + scale · addend.</summary>
    public void SetTarget(
        int tiles, int examples, AlignedBuffer? addend, float scale, AlignedBuffer sum, (bool IsFirst, bool IsLast) placeInBatch)
    {
        _target = (tiles, examples, addend, scale, sum);
        _sparseLayer?.Chunk.Complete(examples, placeInBatch.IsFirst, placeInBatch.IsLast);
    }

    /// <summary>Computes one range of the sum. No value depends on where the ranges are cut.</summary>
    public void Sum(int start, int end)
    {
        float* addend = _target.Addend is null ? null : _target.Addend.Start, sum = _target.Sum!.Start;
        _vectors.Sum(TileGradients, _target.Tiles, _mask.Start, addend, _target.Scale, sum, start, Math.Min(end, _mask.Length));
        if (_sparseLayer is var (kernel, chunk))
            kernel.AddGradient(start, end, chunk, addend, _target.Scale, sum);
        foreach (var dense in _denseLayers)
            dense.Kernel.AddGradient(start, end, dense.Inputs, dense.Deltas, _target.Examples, addend, _target.Scale, sum);
    }

    /// <summary>The two factors of a dense layer's gradient, with a row for each example of the chunk.</summary>
    private sealed class DenseOperands(DenseKernel kernel, int index, int examples)
    {
        private readonly AlignedBuffer _inputs = new(examples * MatrixView.PitchFor(kernel.InputSize));
        private readonly AlignedBuffer _deltas = new(examples * MatrixView.PitchFor(kernel.OutputSize));

        public DenseKernel Kernel => kernel;

        /// <summary>The kernel's place in the network.</summary>
        public int Index => index;

        public MatrixView Inputs => new(_inputs.Start, MatrixView.PitchFor(kernel.InputSize));

        public MatrixView Deltas => new(_deltas.Start, MatrixView.PitchFor(kernel.OutputSize));
    }
}
