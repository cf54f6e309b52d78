using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A 3 × 3 convolution by Winograd's algorithm, which takes a quarter of the multiplications in all three passes. At each of
/// the 36 points of <see cref="WinogradTransforms{T}"/> it is one matrix product, of patches by channels and channels by filters.
/// <code>
/// parameters: [filter / 16][channel][tap][filter % 16] [biases]
/// prepared:   [channel / 16][filter][tap][channel % 16]
/// scratch:    inputs [point][patch][channel], deltas [point][patch][filter], kernels [point][depth][slice], results [point][patch][slice]
/// </code>
/// Transformed kernels are four times as large as the weights, and would not fit the second cache. So they are made again
/// for each block of patches, a slice at a time, which pays only if a tile has many examples.
/// </summary>
internal sealed unsafe class WinogradConvolution<T> : LayerKernel
    where T : unmanaged, ISimd<T>
{
    private const int Points = WinogradPatches<T>.Points;
    private const int Taps = 9;
    private const int Line = Simd.MaxLanes;

    /// <summary>With fewer channels or filters the transforms take longer than the products. Chosen by hand.</summary>
    private const int MinChannels = 32;

    // The sides of a block of the products. Chosen by hand, so that a block of 128 channels fits a second cache of 1 MB.
    private const int MaxPatches = 32;
    private const int MaxDepth = 64;
    private const int MaxSlice = 32;

    // One line more keeps the points of a patch out of each other's cache sets.
    private const int KernelPitch = (MaxDepth * MaxSlice) + Line;
    private const int ResultPitch = (MaxPatches * MaxSlice) + Line;

    private readonly WinogradPatches<T> _patches;
    private readonly Side _channels;
    private readonly Side _filters;
    private readonly int[] _depthRows = Table.Of(MaxDepth, i => i);
    private readonly GemmTerm[] _depthTerms = Table.Of(MaxDepth, i => new GemmTerm(i, i * MaxSlice));
    private readonly GemmTerm[] _patchTerms;

    public WinogradConvolution(ConvolutionGeometry geometry)
        : base(geometry.Input.Shape.Size, geometry.Output.Size)
    {
        _patches = new WinogradPatches<T>(geometry);
        _channels = new Side(geometry.Channels);
        _filters = new Side(geometry.Filters);
        _patchTerms = Table.Of(MaxPatches, patch => new GemmTerm(_channels.Rows[patch], _filters.Rows[patch]));
    }

    public override long Cost => (long)_patches.PerImage * Points * _channels.Count * _filters.Count;

    public override bool NeedsManyExamples => true;

    public override int ParameterCount => Weights + _filters.Count;

    public override int ParameterLength => ParameterCount;

    public override int PreparedLength => Weights;

    public override int ScratchLength =>
        WinogradPatches<T>.ScratchLength + (Points * (KernelPitch + ResultPitch + _channels.Pitch + _filters.Pitch));

    private int Weights => Taps * _channels.Count * _filters.Count;

    /// <summary>Whether the algorithm applies, and the outputs fill more than half of a patch each way.</summary>
    public static bool Suits(ConvolutionGeometry geometry) =>
        geometry.Layer is { Size: (3, 3), Stride: (1, 1), Padding.IsSquare: true }
        && geometry is { Input.Planar: false, Channels: >= MinChannels, Filters: >= MinChannels }
        && geometry.Channels % Line == 0
        && geometry.Filters % Line == 0
        && 2 * geometry.Pool * Math.Min(geometry.Output.Height, geometry.Output.Width) > WinogradPatches<T>.OutputSide;

    public override void MapParameters(Span<int> positions)
    {
        int next = 0;
        for (int filter = 0; filter < _filters.Count; filter++)
        {
            for (int channel = 0; channel < _channels.Count; channel++)
            {
                for (int tap = 0; tap < Taps; tap++)
                    positions[next++] = ParameterOffset + KernelStart(filter, channel, _channels.Count) + (tap * Line);
            }
        }

        for (; next < positions.Length; next++)
            positions[next] = ParameterOffset + next;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Prepare(float* parameters, float* prepared)
    {
        for (int filter = 0; filter < _filters.Count; filter += Line)
        {
            for (int channel = 0; channel < _channels.Count; channel += Line)
            {
                float* from = parameters + ParameterOffset + KernelStart(filter, channel, _channels.Count);
                float* to = prepared + PreparedOffset + KernelStart(channel, filter, _filters.Count);
                for (int tap = 0; tap < Taps; tap++)
                    Lanewise.Transpose(
                        new MatrixView(from + (tap * Line), Taps * Line), Line, Line, new MatrixView(to + (tap * Line), Taps * Line));
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        var memory = new Memory(tile.Scratch, _channels, _filters);
        float* weights = tile.Parameters + ParameterOffset;
        for (int first = 0, total = tile.Count * _patches.PerImage; first < total; first += MaxPatches)
        {
            int count = Math.Min(MaxPatches, total - first);
            for (int i = 0; i < count; i++)
                _patches.ReadInput(first + i, input, memory.Inputs.From(0, _channels.Rows[i]), memory.Squares);

            for (int filter = 0; filter < _filters.Count; filter += MaxSlice)
            {
                int slice = Math.Min(MaxSlice, _filters.Count - filter);
                MultiplyByKernels(memory, memory.Inputs, _channels, count, weights + KernelStart(filter, 0, _channels.Count), slice);
                for (int i = 0; i < count; i++)
                    _patches.WriteOutput(
                        first + i,
                        memory.Results.From(0, i * MaxSlice),
                        weights + Weights + filter,
                        output.From(0, filter),
                        slice,
                        memory.Squares);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        var memory = new Memory(tile.Scratch, _channels, _filters);
        float* gradient = tile.Gradient + ParameterOffset;
        for (int first = 0, total = tile.Count * _patches.PerImage; first < total; first += MaxPatches)
        {
            int count = Math.Min(MaxPatches, total - first);
            for (int i = 0; i < count; i++)
            {
                _patches.ReadInput(first + i, input, memory.Inputs.From(0, _channels.Rows[i]), memory.Squares);
                _patches.ReadOutputDelta(
                    first + i, output, delta, memory.Deltas.From(0, _filters.Rows[i]), gradient + Weights, memory.Squares);
            }

            AddGradient(memory, count, gradient);
            if (inputDelta.IsEmpty)
                continue;

            // Patches overlap, so they add to an image, which is cleared when its first patch is due.
            for (int example = Simd.Blocks(first, _patches.PerImage); example * _patches.PerImage < first + count; example++)
                new Span<float>(inputDelta[example], InputSize).Clear();
            for (int channel = 0; channel < _channels.Count; channel += MaxSlice)
            {
                int slice = Math.Min(MaxSlice, _channels.Count - channel);
                MultiplyByKernels(
                    memory,
                    memory.Deltas,
                    _filters,
                    count,
                    tile.Prepared + PreparedOffset + KernelStart(channel, 0, _filters.Count),
                    slice);
                for (int i = 0; i < count; i++)
                    _patches.AddInputDelta(
                        first + i, memory.Results.From(0, i * MaxSlice), inputDelta.From(0, channel), slice, memory.Squares);
            }
        }
    }

    /// <summary>Where a kernel's first tap lies in the layout [column / 16][row][tap][column % 16].</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int KernelStart(int column, int row, int rows) =>
        ((((int)((uint)column / Line) * rows) + row) * Taps * Line) + (int)((uint)column % Line);

    /// <summary>At each point, results ← patches · one slice of the transformed kernels.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MultiplyByKernels(in Memory memory, MatrixView patches, Side side, int count, float* weights, int slice)
    {
        for (int first = 0; first < side.Count; first += MaxDepth)
        {
            int depth = Math.Min(MaxDepth, side.Count - first);
            for (int row = 0; row < depth; row++)
            {
                for (int column = 0; column < slice; column += T.Lanes)
                {
                    float* kernel = weights + KernelStart(column, first + row, side.Count);
                    WinogradPatches<T>.Transform<WinogradTransforms<T>.Kernel>(
                        kernel, Line, memory.Kernels[0] + (row * MaxSlice) + column, KernelPitch, memory.Squares);
                }
            }

            for (int point = 0; point < Points; point++)
            {
                var result = new MatrixView(memory.Results[point], MaxSlice);
                new IndirectGemm<T>
                {
                    Left = patches[point] + first,
                    Right = memory.Kernels[point],
                    Result = result,
                    Addend = first > 0 ? result : default,
                    AddendScale = 1,
                }
                    .Compute(side.Rows.AsSpan(0, count), _depthTerms.AsSpan(0, depth), slice);
            }
        }
    }

    /// <summary>At each point the transformed kernels' gradient is inputsᵀ · deltas. It is transformed back block by block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddGradient(in Memory memory, int count, float* gradient)
    {
        for (int filter = 0; filter < _filters.Count; filter += MaxSlice)
        {
            for (int first = 0; first < _channels.Count; first += MaxDepth)
            {
                int slice = Math.Min(MaxSlice, _filters.Count - filter), depth = Math.Min(MaxDepth, _channels.Count - first);
                for (int point = 0; point < Points; point++)
                {
                    new IndirectGemm<T>
                    {
                        Left = memory.Inputs[point] + first,
                        Right = memory.Deltas[point] + filter,
                        Result = new MatrixView(memory.Kernels[point], MaxSlice),
                    }
                        .Compute(_depthRows.AsSpan(0, depth), _patchTerms.AsSpan(0, count), slice);
                }

                AddKernelGradients(memory, depth, slice, gradient + KernelStart(filter, first, _channels.Count));
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddKernelGradients(in Memory memory, int depth, int slice, float* gradient)
    {
        float* taps = memory.Squares;
        for (int row = 0; row < depth; row++)
        {
            for (int column = 0; column < slice; column += T.Lanes)
            {
                WinogradPatches<T>.Transform<WinogradTransforms<T>.KernelGradient>(
                    memory.Kernels[0] + (row * MaxSlice) + column, KernelPitch, taps, T.Lanes, memory.Squares);
                float* kernel = gradient + KernelStart(column, row, _channels.Count);
                for (nint tap = 0; tap < Taps; tap++)
                    (T.Load(kernel + (tap * Line)) + T.Load(taps + (tap * T.Lanes))).Store(kernel + (tap * Line));
            }
        }
    }

    /// <summary>The channels or the filters, as the columns of a block of transformed patches.</summary>
    private sealed class Side(int count)
    {
        public int Count => count;

        /// <summary>Where each patch starts within a point.</summary>
        public int[] Rows { get; } = Table.Of(MaxPatches, patch => patch * MatrixView.PitchFor(count));

        /// <summary>The floats of one point.</summary>
        public int Pitch => (MaxPatches * MatrixView.PitchFor(count)) + Line;
    }

    /// <summary>The parts of the scratch. Each view has a row for each point.</summary>
    private readonly struct Memory
    {
        public readonly float* Squares;
        public readonly MatrixView Kernels;
        public readonly MatrixView Results;
        public readonly MatrixView Inputs;
        public readonly MatrixView Deltas;

        public Memory(float* scratch, Side channels, Side filters)
        {
            Squares = scratch;
            Kernels = new MatrixView(scratch + WinogradPatches<T>.ScratchLength, KernelPitch);
            Results = new MatrixView(Kernels[Points], ResultPitch);
            Inputs = new MatrixView(Results[Points], channels.Pitch);
            Deltas = new MatrixView(Inputs[Points], filters.Pitch);
        }
    }
}
