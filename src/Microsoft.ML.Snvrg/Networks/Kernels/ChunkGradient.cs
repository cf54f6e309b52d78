using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// What the tiles of a chunk leave behind, and how that becomes a gradient. Convolutions have few parameters and large
/// images, so each tile keeps its own gradient for them; they come first in a vector. Dense layers are the reverse, so
/// each keeps its inputs and deltas, a row for every example.
/// </summary>
internal sealed unsafe class ChunkGradient
{
    private readonly VectorKernels _vectors;
    private readonly AlignedBuffer _mask;
    private readonly AlignedBuffer _tileGradients;
    private readonly Ledger[] _ledgers;
    private (int Tiles, int Examples, AlignedBuffer? Addend, float Scale, AlignedBuffer? Sum) _aim;

    public ChunkGradient(CompiledNetwork network, int tiles, int examples)
    {
        _vectors = network.Vectors;
        _ledgers = [.. network.Stages.Index().Where(entry => entry.Item is DenseStage).Select(entry => new Ledger((DenseStage)entry.Item, entry.Index, examples))];
        _mask = network.Mask(_ledgers[0].Stage.ParameterOffset);
        _tileGradients = new AlignedBuffer(checked(tiles * _mask.Length));
    }

    private Rows TileGradients => new(_tileGradients.Start, _mask.Length);

    /// <summary>Has a tile write the dense layers' inputs and deltas here, from one example on.</summary>
    public void Lend(TileMemory memory, int firstExample)
    {
        foreach (var ledger in _ledgers)
        {
            memory.Values[ledger.Index] = ledger.Inputs.From(firstExample);
            memory.Deltas[ledger.Index + 1] = ledger.Deltas.From(firstExample);
        }
    }

    /// <summary>Returns a tile's <see cref="Tile.Gradient"/>, zeroed.</summary>
    public float* StartTile(int tile)
    {
        new Span<float>(TileGradients[tile], _mask.Length).Clear();
        return TileGradients[tile];
    }

    /// <summary>Sets what <see cref="Sum"/> computes: sum ← the chunk's gradient + scale · addend.</summary>
    public void Aim(int tiles, int examples, AlignedBuffer? addend, float scale, AlignedBuffer sum) => _aim = (tiles, examples, addend, scale, sum);

    /// <summary>Computes one range of the sum. No value depends on where the ranges are cut.</summary>
    public void Sum(int start, int end)
    {
        float* addend = _aim.Addend is null ? null : _aim.Addend.Start, sum = _aim.Sum!.Start;
        _vectors.Sum(TileGradients, _aim.Tiles, _mask.Start, addend, _aim.Scale, sum, start, Math.Min(end, _mask.Length));
        foreach (var ledger in _ledgers)
            ledger.Stage.AddGradient(start, end, ledger.Inputs, ledger.Deltas, _aim.Examples, addend, _aim.Scale, sum);
    }

    private sealed class Ledger(DenseStage stage, int index, int examples)
    {
        private readonly AlignedBuffer _inputs = new(examples * Rows.PitchFor(stage.InputSize));
        private readonly AlignedBuffer _deltas = new(examples * Rows.PitchFor(stage.OutputSize));

        public DenseStage Stage => stage;

        /// <summary>The stage's place in the network.</summary>
        public int Index => index;

        public Rows Inputs => new(_inputs.Start, Rows.PitchFor(stage.InputSize));

        public Rows Deltas => new(_deltas.Start, Rows.PitchFor(stage.OutputSize));
    }
}
