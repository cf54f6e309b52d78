using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A convolution's parameters and backward pass; its two subclasses differ in how they go forward.
/// <code>
/// parameters: [margin] [filter][a window's length, in whole registers] [biases]
/// </code>
/// A filter is laid out like a window of <see cref="Im2Col{T}"/>, with its weights at the top left and zeros elsewhere.
/// Both gradients are then a <see cref="SparseSum{T}"/> over the outputs whose delta is not zero: a filter's gradient
/// sums windows, and a window's delta sums filters. With pooling only the largest of four takes part, and reading the
/// window a little later, or the filter a little earlier (hence the margin), moves the filter to that place.
/// </summary>
internal abstract unsafe class ConvolutionKernel<T> : LayerKernel
    where T : unmanaged, ISimd<T>
{
    private const int WordBits = SparseSum<T>.WordBits;

    /// <summary>Derived: three quarters of a 32 KB L1 cache, in floats.</summary>
    private const int CacheFloats = 6 * 1024;

    private readonly Im2Col<T> _im2col;
    private readonly SparseSum<T> _sumOfWindows;
    private readonly SparseSum<T> _sumOfFilters;
    private readonly int _margin;
    private readonly int _filterPitch;
    private readonly int _windowsAtOnce;

    // For each output, where its window starts in the strips and where its filter starts in the parameters.
    private readonly int[] _windowStarts;
    private readonly int[] _filterStarts;

    protected ConvolutionKernel(ConvolutionGeometry geometry)
        : base(geometry.Input.Shape.Size, geometry.Output.Size)
    {
        Geometry = geometry;
        Padding = new ZeroPadding(geometry);
        _im2col = new Im2Col<T>(geometry);
        _margin = geometry.Pooled ? Simd.RoundUp(geometry.WindowOffset(0, 1, 1), T.Lanes) : 0;
        _filterPitch = Simd.RoundUp(geometry.WindowLength, T.Lanes);

        var (height, width) = geometry.Layer.Size;
        _sumOfWindows = new SparseSum<T>(geometry.Filters, geometry.WindowOffset(geometry.Channels - 1, height - 1, width - 1) + 1);
        _sumOfFilters = new SparseSum<T>(1, geometry.WindowLength) { Words = Simd.Blocks(geometry.Filters, WordBits) };
        _windowsAtOnce = Simd.RoundUp(
            Math.Max(1, CacheFloats / ((2 * geometry.Filters) + (_im2col.Length / geometry.Output.Pixels))), WordBits);
        _windowStarts = [.. geometry.ForOutputs((row, column, _) => _im2col.WindowStart(row, column)), .. new int[Simd.MaxLanes]];
        _filterStarts = [.. geometry.ForOutputs((_, _, filter) => FilterStart(filter)), .. new int[Simd.MaxLanes]];
    }

    public override long Cost => (long)OutputSize * Geometry.Pool * Geometry.Pool * Geometry.Taps;

    public override int ParameterCount => (Geometry.Taps + 1) * Geometry.Filters;

    public override int ParameterLength => BiasStart + Simd.RoundUp(Geometry.Filters, T.Lanes);

    // Going backward: the padded image, the strips, the moved starts, and the nonzero bits.
    public override int ScratchLength =>
        Padding.ScratchLength + Math.Max(ForwardScratchLength, _im2col.Length + (2 * _windowStarts.Length));

    protected ConvolutionGeometry Geometry { get; }

    protected int BiasStart => FilterStart(Geometry.Filters);

    protected abstract int ForwardScratchLength { get; }

    private ZeroPadding Padding { get; }

    public override void MapParameters(Span<int> positions)
    {
        int[] taps = Geometry.ForTaps(Geometry.WindowOffset);
        for (int filter = 0; filter < Geometry.Filters; filter++)
        {
            for (int tap = 0; tap < taps.Length; tap++)
                positions[(filter * taps.Length) + tap] = ParameterOffset + FilterStart(filter) + taps[tap];
            positions[(Geometry.Filters * taps.Length) + filter] = ParameterOffset + BiasStart + filter;
        }
    }

    public sealed override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
            Convolve(tile, Padding.Add(input[example], tile.Scratch), output[example], tile.Scratch + Padding.ScratchLength);
    }

    /// <summary>Leaves arbitrary values in the gradient's padding, which <see cref="ChunkGradient"/> masks.</summary>
    public sealed override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        float* padded = tile.Scratch, strips = padded + Padding.ScratchLength;
        for (int example = 0; example < tile.Count; example++)
        {
            _im2col.Expand(Padding.Add(input[example], padded), strips);
            AddGradient(output[example], delta[example], strips, tile.Gradient + ParameterOffset);
            if (inputDelta.IsEmpty)
                continue;

            ComputeWindowDeltas(output[example], delta[example], tile.Parameters + ParameterOffset, strips);
            _im2col.Col2Im(strips, Padding.IsEmpty ? inputDelta[example] : padded);
            if (!Padding.IsEmpty)
                Padding.Remove(padded, inputDelta[example]);
        }
    }

    protected int FilterStart(int filter) => _margin + (filter * _filterPitch);

    /// <summary>Computes one example's output from its padded image.</summary>
    protected abstract void Convolve(in Tile tile, float* image, float* output, float* scratch);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddGradient(float* output, float* delta, float* strips, float* gradient)
    {
        int* moved = (int*)strips + _im2col.Length;
        uint* nonzero = (uint*)moved + _windowStarts.Length;
        int windows = Geometry.Output.Pixels, filters = Geometry.Filters;
        fixed (int* starts = _windowStarts)
        {
            int* offsets = Geometry.Pooled ? ShiftToArgMax(output, delta, starts, direction: 1, moved) : starts;
            var sum = _sumOfWindows with { Source = strips };

            // Every filter visits a band of windows while that is in the cache.
            for (int first = 0; first < windows; first += _windowsAtOnce)
            {
                int count = Math.Min(_windowsAtOnce, windows - first);
                MarkNonzeroWindows(delta + (first * filters), count, nonzero, gradient + BiasStart);
                sum.Words = Simd.Blocks(count, WordBits);
                for (int filter = 0, i = first * filters; filter < filters; filter++, i++)
                {
                    sum.Weights = delta + i;
                    sum.Offsets = offsets + i;
                    sum.NonzeroBits = nonzero + filter;
                    sum.AddTo(gradient + FilterStart(filter));
                }
            }
        }
    }

    /// <summary>Overwrites the strips with their deltas.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ComputeWindowDeltas(float* output, float* delta, float* parameters, float* strips)
    {
        new Span<float>(strips, _im2col.Length).Clear();
        int* moved = (int*)strips + _im2col.Length;
        fixed (int* starts = _filterStarts)
        {
            var sum = _sumOfFilters with { Source = parameters, Weights = delta, NonzeroBits = (uint*)moved + _filterStarts.Length };
            sum.Offsets = Geometry.Pooled ? ShiftToArgMax(output, delta, starts, direction: -1, moved) : starts;
            MarkNonzeroFilters(delta, sum.NonzeroBits);
            for (int i = 0, filters = Geometry.Filters;
                i < OutputSize;
                i += filters, sum.Weights += filters, sum.Offsets += filters, sum.NonzeroBits += sum.Words)
                sum.AddTo(strips + _windowStarts[i]);
        }
    }

    /// <summary>Marks each filter's windows that have a delta, as [word][filter]. On the way it sums the biases' gradient.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MarkNonzeroWindows(float* delta, int windows, uint* nonzero, float* biasGradient)
    {
        nint filters = Geometry.Filters;
        for (int left = windows; left > 0; left -= WordBits, delta += WordBits * filters, nonzero += filters)
        {
            for (nint filter = 0; filter < filters; filter += T.Lanes)
            {
                T word = default, sum = default;
                for (int window = 0, count = Math.Min(left, WordBits); window < count; window++)
                {
                    var value = T.Load(delta + (window * filters) + filter);
                    word |= T.Except(T.BroadcastBits(1 << window), T.Equal(value, default));
                    sum += value;
                }

                word.Store((float*)nonzero + filter);
                (T.Load(biasGradient + filter) + sum).Store(biasGradient + filter);
            }
        }
    }

    /// <summary>Marks each window's filters that have a delta, as [window][word].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MarkNonzeroFilters(float* delta, uint* nonzero)
    {
        int filters = Geometry.Filters;
        for (float* end = delta + OutputSize; delta < end; delta += filters)
        {
            for (int first = 0; first < filters; first += WordBits)
            {
                int count = Math.Min(filters - first, WordBits);
                uint zeros = 0;
                for (int filter = 0; filter < count; filter += T.Lanes)
                    zeros |= T.Bits(T.Equal(T.Load(delta + first + filter), default)) << filter;
                *nonzero++ = ~zeros & (uint.MaxValue >> (WordBits - count));
            }
        }
    }

    /// <summary>
    /// Moves each start to the place of its pooled maximum, and zeroes the deltas that the ReLU stops. Returns <paramref name="moved"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int* ShiftToArgMax(float* output, float* delta, int* starts, int direction, int* moved)
    {
        var down = T.BroadcastBits(direction * Geometry.WindowOffset(0, 1, 0));
        var right = T.BroadcastBits(direction * Geometry.WindowOffset(0, 0, 1));
        for (nint i = 0, end = OutputSize; i < end; i += T.Lanes)
        {
            var outputs = T.Load(output + i);
            T.AddIntegers(T.Load((float*)starts + i), PoolArgMax.Shift(outputs, down, right)).Store((float*)moved + i);
            T.Except(T.Load(delta + i), T.IsZeroInteger(outputs)).Store(delta + i);
        }

        return moved;
    }
}
