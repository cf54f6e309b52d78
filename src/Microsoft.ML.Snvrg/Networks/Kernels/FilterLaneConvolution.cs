using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The usual forward pass of a convolution, with filters in the lanes and the image's values broadcast.
/// <code>
/// prepared: [tap][filter, in whole registers]
/// sums:     [output pixel][place in its pooling square][filter, in whole registers]
/// </code>
/// </summary>
internal sealed unsafe class FilterLaneConvolution<T> : ConvolutionStage<T>
    where T : unmanaged, ISimd<T>
{
    // Few enough that their sums are still in the first cache when they are pooled, and a multiple of every block height.
    private const int PixelsAtOnce = 120;

    private readonly int _pitch;
    private readonly int[] _pixels;
    private readonly Term[] _terms;
    private readonly int[] _tapOffsets;
    private readonly int[] _filterStarts;

    public FilterLaneConvolution(ConvolutionGeometry geometry)
        : base(geometry)
    {
        var (image, pool, hop) = (geometry.Padded, geometry.Pool, geometry.Hop);
        _pitch = Simd.RoundUp(geometry.Filters, T.Lanes);
        _pixels = Table.Of(geometry.Output.Height, geometry.Output.Width, pool * pool, (row, column, place) =>
            image.Offset(0, (row * hop) + (place / pool), (column * hop) + (place % pool)));
        int[] taps = geometry.ForTaps(image.Offset);
        _terms = Table.Of(taps.Length, tap => new Term(taps[tap], tap * _pitch));
        _tapOffsets = geometry.ForTaps(geometry.WindowOffset);
        _filterStarts = Table.Of(geometry.Filters, FilterStart);
    }

    public override int PreparedLength => _terms.Length * _pitch;

    protected override int ForwardScratchLength => Math.Min(PixelsAtOnce, _pixels.Length) * _pitch;

    public override void Prepare(float* parameters, float* prepared)
    {
        for (int tap = 0; tap < _tapOffsets.Length; tap++)
            Lanewise.Gather(parameters + ParameterOffset + _tapOffsets[tap], _filterStarts, prepared + PreparedOffset + (tap * _pitch));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    protected override void Convolve(in Tile tile, float* image, float* output, float* scratch)
    {
        var product = new Product<T>
        {
            Left = image,
            Right = tile.Prepared + PreparedOffset,
            Result = new Rows(scratch, _pitch),
            Addend = new Rows(tile.Parameters + ParameterOffset + BiasStart, pitch: 0),
            AddendScale = 1,
        };
        for (int first = 0; first < _pixels.Length; first += PixelsAtOnce)
        {
            int count = Math.Min(PixelsAtOnce, _pixels.Length - first);
            product.Compute(_pixels.AsSpan(first, count), _terms, Geometry.Filters);
            output = Emit(scratch, scratch + (count * _pitch), output);
        }
    }

    /// <summary>Pools the sums or copies them, and returns the next output. What spills from a pixel is overwritten by the next.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float* Emit(float* sums, float* end, float* output)
    {
        nint pitch = _pitch, filters = Geometry.Filters;
        bool pooled = Geometry.Pooled;
        for (; sums < end; sums += pooled ? 4 * pitch : pitch, output += filters)
        {
            for (nint filter = 0; filter < filters; filter += T.Lanes)
            {
                float* sum = sums + filter;
                var value = T.Load(sum);
                if (pooled)
                    value = Winner.Of(value, T.Load(sum + pitch), T.Load(sum + (2 * pitch)), T.Load(sum + (3 * pitch)));
                value.Store(output + filter);
            }
        }

        return output;
    }
}
