using System.Numerics;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A convolution's parameters and backward pass; its two subclasses differ in how they go forward.
/// <code>
/// parameters: [margin] [filter][a window's length, in whole registers] [biases]
/// </code>
/// A filter is laid out like a window of <see cref="Strips{T}"/>, with its weights at the top left and zeros elsewhere.
/// Both gradients are then a <see cref="SparseSum{T}"/> over the outputs whose delta is not zero: a filter's gradient
/// sums windows, and a window's delta sums filters. With pooling only the winner of four takes part, and reading the
/// window a little later, or the filter a little earlier (hence the margin), moves the filter to where it won.
/// </summary>
internal abstract unsafe class ConvolutionStage<T> : Stage
    where T : unmanaged, ISimd<T>
{
    private readonly Strips<T> _strips;
    private readonly SparseSum<T> _sumOfWindows;
    private readonly SparseSum<T> _sumOfFilters;
    private readonly int _margin;
    private readonly int _filterPitch;

    // For each output, where its window starts in the strips and where its filter starts in the parameters.
    private readonly int[] _windowStarts;
    private readonly int[] _filterStarts;

    protected ConvolutionStage(ConvolutionGeometry geometry)
        : base(geometry.Input.Shape.Size, geometry.Output.Size)
    {
        Geometry = geometry;
        Border = new Border(geometry);
        _strips = new Strips<T>(geometry);
        _margin = geometry.Pooled ? Simd.RoundUp(geometry.WindowOffset(0, 1, 1), T.Lanes) : 0;
        _filterPitch = Simd.RoundUp(geometry.WindowLength, T.Lanes);

        int last = geometry.Layer.KernelSize - 1;
        _sumOfWindows = new SparseSum<T>(geometry.Output.Pixels, geometry.Filters, geometry.WindowOffset(geometry.Channels - 1, last, last) + 1);
        _sumOfFilters = new SparseSum<T>(geometry.Filters, 1, geometry.WindowLength);
        _windowStarts = [.. geometry.ForOutputs((row, column, _) => _strips.WindowStart(row, column)), .. new int[Simd.MostLanes]];
        _filterStarts = [.. geometry.ForOutputs((_, _, filter) => FilterStart(filter)), .. new int[Simd.MostLanes]];
    }

    public override long Cost => (long)OutputSize * Geometry.Pool * Geometry.Pool * Geometry.Taps;

    public override int ParameterCount => (Geometry.Taps + 1) * Geometry.Filters;

    public override int ParameterLength => BiasStart + Simd.RoundUp(Geometry.Filters, T.Lanes);

    public override int ScratchLength => Border.ScratchLength
        + Math.Max(ForwardScratchLength, _strips.Length + _windowStarts.Length + Math.Max(_sumOfWindows.ScratchLength, _sumOfFilters.ScratchLength));

    protected ConvolutionGeometry Geometry { get; }

    protected int BiasStart => FilterStart(Geometry.Filters);

    protected abstract int ForwardScratchLength { get; }

    private Border Border { get; }

    public override void Locate(Span<int> positions)
    {
        int[] taps = Geometry.ForTaps(Geometry.WindowOffset);
        for (int filter = 0; filter < Geometry.Filters; filter++)
        {
            for (int tap = 0; tap < taps.Length; tap++)
                positions[(filter * taps.Length) + tap] = ParameterOffset + FilterStart(filter) + taps[tap];
            positions[(Geometry.Filters * taps.Length) + filter] = ParameterOffset + BiasStart + filter;
        }
    }

    public sealed override void Forward(in Tile tile, Rows input, Rows output)
    {
        for (int example = 0; example < tile.Count; example++)
            Convolve(tile, Border.Add(input[example], tile.Scratch), output[example], tile.Scratch + Border.ScratchLength);
    }

    /// <summary>Leaves rubbish in the gradient's padding, which <see cref="ChunkGradient"/> masks.</summary>
    public sealed override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta)
    {
        float* padded = tile.Scratch, strips = padded + Border.ScratchLength;
        for (int example = 0; example < tile.Count; example++)
        {
            _strips.Cut(Border.Add(input[example], padded), strips);
            AddFilterGradients(output[example], delta[example], strips, tile.Gradient + ParameterOffset);
            AddBiasGradients(delta[example], tile.Gradient + ParameterOffset + BiasStart);
            if (inputDelta.IsEmpty)
                continue;

            SpreadDeltas(output[example], delta[example], tile.Parameters + ParameterOffset, strips);
            _strips.Join(strips, Border.IsEmpty ? inputDelta[example] : padded);
            if (!Border.IsEmpty)
                Border.Remove(padded, inputDelta[example]);
        }
    }

    protected int FilterStart(int filter) => _margin + (filter * _filterPitch);

    /// <summary>Computes one example's output from its padded image.</summary>
    protected abstract void Convolve(in Tile tile, float* image, float* output, float* scratch);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddFilterGradients(float* output, float* delta, float* strips, float* gradient)
    {
        float* scratch = strips + _strips.Length;
        fixed (int* starts = _windowStarts)
        {
            int* offsets = Geometry.Pooled ? FollowWinners(output, delta, starts, direction: 1, (int*)scratch) : starts;
            for (int filter = 0; filter < Geometry.Filters; filter++)
                _sumOfWindows.Add(delta + filter, offsets + filter, strips, gradient + FilterStart(filter), scratch + _windowStarts.Length);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddBiasGradients(float* delta, float* gradient)
    {
        nint filters = Geometry.Filters, outputs = OutputSize;
        for (nint filter = 0; filter < filters; filter += T.Lanes)
        {
            var sum = T.Load(gradient + filter);
            for (nint i = filter; i < outputs; i += filters)
                sum += T.Load(delta + i);
            sum.Store(gradient + filter);
        }
    }

    /// <summary>Overwrites the strips with their deltas.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SpreadDeltas(float* output, float* delta, float* parameters, float* strips)
    {
        float* scratch = strips + _strips.Length;
        new Span<float>(strips, _strips.Length).Clear();
        fixed (int* starts = _filterStarts)
        {
            int* offsets = Geometry.Pooled ? FollowWinners(output, delta, starts, direction: -1, (int*)scratch) : starts;
            for (int i = 0; i < OutputSize; i += Geometry.Filters)
                _sumOfFilters.Add(delta + i, offsets + i, parameters, strips + _windowStarts[i], scratch + _windowStarts.Length);
        }
    }

    /// <summary>Moves each start by its winner's shift, and zeroes the deltas that the ReLU stops. Returns <paramref name="moved"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int* FollowWinners(float* output, float* delta, int* starts, int direction, int* moved)
    {
        var down = new Vector<int>(direction * Geometry.WindowOffset(0, 1, 0));
        var right = new Vector<int>(direction * Geometry.WindowOffset(0, 0, 1));
        for (nint i = 0, end = OutputSize; i < end; i += Vector<int>.Count)
        {
            var outputs = Vector.Load((int*)output + i);
            (Vector.Load(starts + i) + Winner.Shift(outputs, down, right)).Store(moved + i);
            Vector.AndNot(Vector.Load((int*)delta + i), Vector.IsZero(outputs)).Store((int*)delta + i);
        }

        return moved;
    }
}
