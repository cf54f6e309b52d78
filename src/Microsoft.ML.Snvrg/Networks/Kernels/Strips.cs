using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// An image cut into overlapping upright strips, one for each column of outputs and each as wide as a window:
/// [output column][image row][a row of the window]. Every window is then one run of floats, yet the copy is a kernel's
/// side times smaller than one that holds each window apart.
/// </summary>
internal sealed unsafe class Strips<T>
    where T : unmanaged, ISimd<T>
{
    private readonly ConvolutionGeometry _geometry;
    private readonly int _height;

    // The strips are pieces of the padded image, laid end to end.
    private readonly int[] _pieces;
    private readonly int _pieceLength;

    public Strips(ConvolutionGeometry geometry)
    {
        _geometry = geometry;
        _height = ((geometry.Output.Height - 1) * geometry.Hop) + geometry.WindowSide;
        int planes = geometry.Input.Planar ? geometry.Channels : 1;
        _pieces = Table.Of(geometry.Output.Width, _height, planes, (strip, row, plane) => geometry.Padded.Offset(plane, row, strip * geometry.Hop));
        _pieceLength = geometry.Window.Shape.Size / planes;
        Length = Simd.RoundUp(_pieces.Length * _pieceLength, Simd.MostLanes) + Simd.MostLanes;
    }

    /// <summary>The floats that they take, with a register of slack.</summary>
    public int Length { get; }

    public int WindowStart(int row, int column) => ((column * _height) + (row * _geometry.Hop)) * _geometry.Window.Shape.Size;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Cut(float* image, float* strips)
    {
        nint length = _pieceLength;
        foreach (int piece in _pieces)
        {
            float* from = image + piece;
            T.Load(from).Store(strips);
            for (nint i = T.Lanes; i < length; i += T.Lanes)
                T.Load(from + i).Store(strips + i);
            strips += length;
        }
    }

    /// <summary>The transpose of <see cref="Cut"/>: each value of the image becomes the sum of its copies.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Join(float* strips, float* image)
    {
        new Span<float>(image, _geometry.Padded.Shape.Size).Clear();
        nint length = _pieceLength, last = (length - 1) / T.Lanes * T.Lanes;
        var tail = Lanewise.First<T>((int)(length - last));
        foreach (int piece in _pieces)
        {
            float* to = image + piece;
            for (nint i = 0; i < last; i += T.Lanes)
                (T.Load(to + i) + T.Load(strips + i)).Store(to + i);
            (T.Load(to + last) + (T.Load(strips + last) & tail)).Store(to + last);
            strips += length;
        }
    }
}
