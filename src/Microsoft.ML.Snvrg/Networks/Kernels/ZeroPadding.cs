using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Puts a convolution's border of zeros around an image, or takes it off, one row of memory at a time.</summary>
internal sealed unsafe class ZeroPadding
{
    private readonly int[] _rowStarts;
    private readonly int _rowLength;

    public ZeroPadding(ConvolutionGeometry geometry)
    {
        var shape = geometry.Input.Shape;
        var padding = geometry.Layer.Padding;
        _rowStarts = Table.Of(geometry.Input.Planar ? shape.Channels : 1, shape.Height, 1, (channel, row, _) =>
            geometry.Padded.Offset(channel, row + padding.Height, padding.Width));
        _rowLength = shape.Size / _rowStarts.Length;
        ScratchLength = padding is (0, 0) ? 0 : Simd.RoundUp(geometry.Padded.Shape.Size, Simd.MaxLanes) + Simd.MaxLanes;
    }

    /// <summary>The room for a padded image and a register of slack; 0 if there is no border.</summary>
    public int ScratchLength { get; }

    public bool IsEmpty => ScratchLength == 0;

    /// <summary>Returns the padded image: <paramref name="image"/> itself, or else a copy in <paramref name="scratch"/>.</summary>
    public float* Add(float* image, float* scratch)
    {
        if (IsEmpty)
            return image;
        new Span<float>(scratch, ScratchLength).Clear();
        for (int row = 0; row < _rowStarts.Length; row++)
            new Span<float>(image + (row * _rowLength), _rowLength).CopyTo(new Span<float>(scratch + _rowStarts[row], _rowLength));
        return scratch;
    }

    public void Remove(float* padded, float* image)
    {
        for (int row = 0; row < _rowStarts.Length; row++)
            new Span<float>(padded + _rowStarts[row], _rowLength).CopyTo(new Span<float>(image + (row * _rowLength), _rowLength));
    }
}
