using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The usual forward pass of a convolution, with filters in the lanes and the image's values broadcast.
/// <code>
/// prepared: [tap, last first][filter, in whole registers]
/// sums:     [output pixel][place in its pooling square][filter, in whole registers]
/// </code>
/// </summary>
/// <remarks>
/// If the filters fill one register only, each multiplication needs a load of its own, and the loads limit the speed. The two
/// pixels side by side in a pooling square then make one row of the GEMM. A value that one meets with a kernel's column
/// k, the other meets with column k − 1, which is the next register of weights; only the outermost values are not shared.
/// </remarks>
internal sealed unsafe class FilterLaneConvolution<T> : ConvolutionKernel<T>
    where T : unmanaged, ISimd<T>
{
    // Chosen by hand: few enough that their sums are still in the first cache when they are pooled, and a multiple of every block height.
    private const int RowsAtOnce = 120;

    private readonly int _pitch;
    private readonly int _rowPitch;
    private readonly int[] _rows;
    private readonly Pass[] _passes;
    private readonly int[] _tapOffsets;
    private readonly int[] _filterStarts;

    public FilterLaneConvolution(ConvolutionGeometry geometry)
        : base(geometry)
    {
        var image = geometry.Padded;
        var pool = geometry.Pool;
        var stride = geometry.WindowStride;
        var (height, width) = geometry.Layer.Size;
        _pitch = Simd.RoundUp(geometry.Filters, T.Lanes);
        _tapOffsets = [.. Enumerable.Reverse(geometry.ForTaps(geometry.WindowOffset))];
        _filterStarts = Table.Of(geometry.Filters, FilterStart);

        int pixelsPerRow = geometry.Pooled && _pitch == T.Lanes && width > 1 ? 2 : 1;
        _rowPitch = pixelsPerRow * _pitch;
        _rows = Table.Of(geometry.Output.Height, geometry.Output.Width, pool * pool / pixelsPerRow, (row, column, i) =>
            image.Offset(0, (row * stride.Height) + (i * pixelsPerRow / pool), (column * stride.Width) + (i * pixelsPerRow % pool)));
        _passes = pixelsPerRow == 1
            ? [new(Terms(0, width, 0), 0, _pitch)]
            : [new(Terms(0, 1, 0), 0, _pitch), new(Terms(width - 1, 1, 1), _pitch, _pitch), new(Terms(1, width - 1, 0), 0, 2 * _pitch)];

        // Some columns of the kernel, for the pixel that lies so far to the right.
        GemmTerm[] Terms(int first, int count, int right) => Table.Of(geometry.Channels, height, count, (channel, row, i) => new GemmTerm(
            image.Offset(channel, row, first + i + right),
            (geometry.Taps - 1 - ((((channel * height) + row) * width) + first + i)) * _pitch));
    }

    public override int PreparedLength => Geometry.Taps * _pitch;

    protected override int ForwardScratchLength => Math.Min(RowsAtOnce, _rows.Length) * _rowPitch;

    public override void Prepare(float* parameters, float* prepared)
    {
        for (int tap = 0; tap < _tapOffsets.Length; tap++)
            Lanewise.Gather(parameters + ParameterOffset + _tapOffsets[tap], _filterStarts, prepared + PreparedOffset + (tap * _pitch));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    protected override void Convolve(in Tile tile, float* image, float* output, float* scratch)
    {
        MatrixView sums = new(scratch, _rowPitch), biases = new(tile.Parameters + ParameterOffset + BiasStart, pitch: 0);
        var gemm = new IndirectGemm<T> { Left = image, Right = tile.Prepared + PreparedOffset, AddendScale = 1 };
        for (int first = 0; first < _rows.Length; first += RowsAtOnce)
        {
            var rows = _rows.AsSpan(first, Math.Min(RowsAtOnce, _rows.Length - first));
            foreach (var pass in _passes)
            {
                // A pass for one pixel starts its sums, and the pass for two adds to them.
                gemm.Result = sums.From(0, pass.FirstColumn);
                gemm.Addend = pass.Columns == _pitch ? biases : sums;
                gemm.Compute(rows, pass.Terms, pass.Columns);
            }

            output = StoreOutputs(scratch, sums[rows.Length], output);
        }
    }

    /// <summary>Pools the sums or copies them, and returns the next output. What spills from a pixel is overwritten by the next.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float* StoreOutputs(float* sums, float* end, float* output)
    {
        nint pitch = _pitch, filters = Geometry.Filters;
        bool pooled = Geometry.Pooled;
        var pooling = Geometry.Pooling;
        for (; sums < end; sums += pooled ? 4 * pitch : pitch, output += filters)
        {
            for (nint filter = 0; filter < filters; filter += T.Lanes)
            {
                float* sum = sums + filter;
                var value = T.Load(sum);
                if (pooled)
                    value = PoolArgMax.Of(pooling, value, T.Load(sum + pitch), T.Load(sum + (2 * pitch)), T.Load(sum + (3 * pitch)));
                value.Store(output + filter);
            }
        }

        return output;
    }

    private readonly record struct Pass(GemmTerm[] Terms, int FirstColumn, int Columns);
}
