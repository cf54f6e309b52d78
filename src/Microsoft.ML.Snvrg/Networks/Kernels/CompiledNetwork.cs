using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// An architecture as a chain of kernels for one register width. It is immutable, so threads share it. A parameter vector
/// holds each kernel's share in turn, from the start of a cache line, and is zero wherever no parameter lies.
/// </summary>
internal sealed unsafe class CompiledNetwork
{
    /// <summary>The fewest floats of a vector that are worth another thread. Chosen by hand.</summary>
    private const int MinRangeLength = 1 << 12;

    /// <summary>The inputs whose weights are copied to or from the host together. Chosen by hand.</summary>
    private const int InputsPerCopy = 256;

    private readonly LayerKernel[] _kernels;
    private readonly int[] _positions;
    private readonly (int Start, int End)[] _copyOrder;
    private readonly int _firstTrained;

    // The kernels from this one on take a whole tile at a time.
    private readonly int _firstTiled;

    // For each kernel, the last kernels of the residual blocks that start there.
    private readonly int[][] _residualEnds;

    /// <param name="architecture">The network.</param>
    /// <param name="lanes">The register width.</param>
    /// <param name="forBatches">Whether examples come many at a time, as in training, and not one by one.</param>
    /// <param name="sparse">Given if the first layer, which must be dense, is to read sparse rows. Batches then hold no others.</param>
    public CompiledNetwork(Architecture architecture, int lanes, bool forBatches, SparseInput? sparse = null)
    {
        (_kernels, Vectors) = lanes switch
        {
            16 => Compile<Simd512>(architecture, forBatches, sparse),
            8 => Compile<Simd256>(architecture, forBatches, sparse),
            4 => Compile<Simd128>(architecture, forBatches, sparse),
            _ => throw new ArgumentOutOfRangeException(nameof(lanes), "A register has 4, 8 or 16 lanes."),
        };

        DenseInputs = forBatches && sparse is not null ? 0 : Inputs;
        _positions = new int[architecture.ParameterCount];
        int located = 0;
        foreach (var kernel in _kernels)
        {
            kernel.ParameterOffset = Length;
            kernel.PreparedOffset = PreparedLength;
            kernel.MapParameters(_positions.AsSpan(located, kernel.ParameterCount));
            located += kernel.ParameterCount;
            Length = checked(Length + Simd.RoundUp(kernel.ParameterLength, Simd.MaxLanes));
            PreparedLength = checked(PreparedLength + Simd.RoundUp(kernel.PreparedLength, Simd.MaxLanes));
            Cost += kernel.Cost;
        }

        _copyOrder = [.. architecture.Layers.SelectMany(CopyOrder)];
        _firstTrained = Array.FindIndex(_kernels, kernel => kernel.ParameterCount > 0);
        NeedsManyExamples = _kernels.Any(kernel => kernel.NeedsManyExamples);
        _firstTiled = NeedsManyExamples ? 0 : Array.FindIndex(_kernels, kernel => kernel is DenseKernel);
        _residualEnds = Table.Of<int[]>(_kernels.Length, start =>
            [.. Enumerable.Range(0, _kernels.Length).Where(end => (_kernels[end] as ResidualKernel)?.BlockStart == start)]);
    }

    public IReadOnlyList<LayerKernel> Kernels => _kernels;

    public VectorKernels Vectors { get; }

    public int Inputs => _kernels[0].InputSize;

    /// <summary>The inputs that a tile needs room for, which is none if its rows always come sparse.</summary>
    public int DenseInputs { get; }

    public int Outputs => _kernels[^1].OutputSize;

    /// <summary>The floats in a parameter vector.</summary>
    public int Length { get; }

    /// <summary>Where the output layer's biases start in a vector. Only padding follows them.</summary>
    public int OutputBiasStart => _positions[^Outputs];

    public int PreparedLength { get; }

    /// <inheritdoc cref="LayerKernel.PreparedParts"/>
    public int PreparedParts => _kernels[0].PreparedParts;

    /// <inheritdoc cref="LayerKernel.Cost"/>
    public long Cost { get; }

    /// <summary>Whether that holds for any kernel: see <see cref="LayerKernel.NeedsManyExamples"/>.</summary>
    public bool NeedsManyExamples { get; }

    /// <summary>
    /// How many ranges to cut a vector into. All work on vectors uses the same ranges, one to a thread, so that each
    /// tends to stay in one core's cache.
    /// </summary>
    public int Ranges(int threads) => Math.Clamp(Length / MinRangeLength, 1, threads);

    public int RangeStart(int range, int ranges) => (int)((long)Length / Simd.MaxLanes * range / ranges) * Simd.MaxLanes;

    /// <summary>Where a parameter lies in a vector, from its index on the host.</summary>
    public int PositionOf(int parameter) => _positions[parameter];

    /// <summary>Copies parameters from host order.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Pack(ReadOnlySpan<float> host, Span<float> vector)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(host.Length, _positions.Length);
        vector.Clear();
        foreach (var (start, end) in _copyOrder)
        {
            for (int i = start; i < end; i++)
                vector[_positions[i]] = host[i];
        }
    }

    /// <summary>Copies one of so many parts of the parameters to host order.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Unpack(ReadOnlySpan<float> vector, Span<float> host, int part, int parts)
    {
        int PieceAt(int cut) => (int)((long)_copyOrder.Length * cut / parts);
        foreach (var (start, end) in _copyOrder.AsSpan(PieceAt(part)..PieceAt(part + 1)))
        {
            for (int i = start; i < end; i++)
                host[i] = vector[_positions[i]];
        }
    }

    /// <summary>The start of a vector, with all bits set wherever a parameter lies.</summary>
    public AlignedBuffer Mask(int length)
    {
        var mask = new AlignedBuffer(length);
        foreach (int position in _positions.TakeWhile(position => position < length))
            mask.Span[position] = BitConverter.Int32BitsToSingle(-1);
        return mask;
    }

    /// <inheritdoc cref="LayerKernel.PreparePart"/>
    public void PreparePart(int part, AlignedBuffer parameters, AlignedBuffer prepared) =>
        _kernels[0].PreparePart(part, parameters.Start, prepared.Start);

    /// <inheritdoc cref="LayerKernel.Prepare"/>
    public void Prepare(AlignedBuffer parameters, AlignedBuffer prepared)
    {
        foreach (var kernel in _kernels)
            kernel.Prepare(parameters.Start, prepared.Start);
    }

    /// <summary>
    /// Takes a tile's first values to its last. Images go through their kernels one by one, which keeps them in the first
    /// cache. Dense layers take the whole tile, so that their weights are read once, and so do all kernels if one needs many examples.
    /// </summary>
    public void Forward(in Tile tile, TileMemory memory)
    {
        for (int example = 0; example < tile.Count && _firstTiled > 0; example++)
        {
            var one = tile.Only(example);
            for (int i = 0; i < _firstTiled; i++)
                Forward(i, one, memory, example);
        }

        for (int i = _firstTiled; i < _kernels.Length; i++)
            Forward(i, tile, memory, firstExample: 0);
    }

    /// <summary>Takes a tile's last deltas back as far as there are parameters.</summary>
    public void Backward(in Tile tile, TileMemory memory)
    {
        for (int i = _kernels.Length - 1; i >= Math.Max(_firstTiled, _firstTrained); i--)
            Backward(i, tile, memory, firstExample: 0);

        for (int example = 0; example < tile.Count && _firstTiled > _firstTrained; example++)
        {
            if (!new Span<int>(memory.Deltas[_firstTiled][example], _kernels[_firstTiled].InputSize).ContainsAnyExcept(0))
                continue;

            var one = tile.Only(example);
            for (int i = _firstTiled - 1; i >= _firstTrained; i--)
                Backward(i, one, memory, example);
        }
    }

    /// <summary>
    /// A layer's parameters on the host, in pieces. A kernel may hold them transposed, and a piece of each output in turn then stays in the
    /// cache.
    /// </summary>
    private static IEnumerable<(int Start, int End)> CopyOrder(PlacedLayer layer)
    {
        for (int input = 0; input < layer.FanIn; input += InputsPerCopy)
        {
            for (int start = layer.WeightOffset + input; start < layer.BiasOffset; start += layer.FanIn)
                yield return (start, start + Math.Min(InputsPerCopy, layer.FanIn - input));
        }

        yield return (layer.BiasOffset, layer.End);
    }

    private static (LayerKernel[] Kernels, VectorKernels Vectors) Compile<T>(
        Architecture architecture, bool forBatches, SparseInput? sparse)
        where T : unmanaged, ISimd<T> => (KernelPlanner<T>.Plan(architecture, forBatches, sparse), new VectorKernels<T>());

    private void Forward(int index, in Tile tile, TileMemory memory, int firstExample)
    {
        var output = memory.Values[index + 1].From(firstExample);
        _kernels[index].Forward(tile, memory.Values[index].From(firstExample), output);
        if (_kernels[index] is ResidualKernel residual)
            residual.AddShortcut(tile, memory.Values[residual.BlockStart].From(firstExample), output);
    }

    private void Backward(int index, in Tile tile, TileMemory memory, int firstExample)
    {
        // An image's deltas are used up before the next one starts, so all use the same row.
        MatrixView Delta(int i) => memory.Deltas[i].From(i < _firstTiled ? 0 : firstExample);

        var inputDelta = index > _firstTrained ? Delta(index) : default;
        _kernels[index].Backward(
            tile, memory.Values[index].From(firstExample), memory.Values[index + 1].From(firstExample), Delta(index + 1), inputDelta);
        foreach (int end in _residualEnds[index])
            ((ResidualKernel)_kernels[end]).AddShortcut(tile, Delta(end + 1), inputDelta);
    }
}
