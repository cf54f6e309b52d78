using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// im2col along one axis. The image is cut into overlapping upright strips, one for each column of outputs and as wide as a window:
/// [output column][image row][a row of the window]. Every window is then one run of floats, yet the copy is a kernel's
/// height times smaller than one that holds each window apart.
/// </summary>
internal sealed unsafe class Im2Col<T>
    where T : unmanaged, ISimd<T>
{
    private readonly ConvolutionGeometry _geometry;
    private readonly int _height;

    // The strips are pieces of the padded image, laid end to end.
    private readonly int[] _pieces;
    private readonly int _pieceLength;

    public Im2Col(ConvolutionGeometry geometry)
    {
        _geometry = geometry;
        _height = ((geometry.Output.Height - 1) * geometry.WindowStride.Height) + geometry.WindowHeight;
        int planes = geometry.Input.Planar ? geometry.Channels : 1;
        _pieces = Table.Of(geometry.Output.Width, _height, planes, (strip, row, plane) =>
            geometry.Padded.Offset(plane, row, strip * geometry.WindowStride.Width));
        _pieceLength = geometry.Window.Shape.Size / planes;
        Length = Simd.RoundUp(_pieces.Length * _pieceLength, Simd.MaxLanes) + Simd.MaxLanes;
    }

    /// <summary>The floats that they take, with a register of slack.</summary>
    public int Length { get; }

    public int WindowStart(int row, int column) =>
        ((column * _height) + (row * _geometry.WindowStride.Height)) * _geometry.Window.Shape.Size;

    public void Expand(float* image, float* strips)
    {
        if (T.Lanes > Simd256.Lanes && _pieceLength <= Simd256.Lanes)
            Expand<Simd256>(image, strips);
        else
            Expand<T>(image, strips);

        // The last window's last register reads on, and what was left there may be an offset, which is a denormal float.
        default(T).Store(strips + (_pieces.Length * _pieceLength));
    }

    /// <summary>
    /// The transpose of <see cref="Expand(float*, float*)"/>, for an image that is not planar: each value becomes the sum of its copies.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public void Col2Im(float* strips, float* image)
    {
        new Span<float>(image, _geometry.Padded.Shape.Size).Clear();
        nint length = _pieceLength, down = _geometry.Padded.Offset(0, 1, 0);
        nint across = _geometry.Padded.Offset(0, 0, _geometry.WindowStride.Width);
        for (int strip = _geometry.Output.Width; strip > 0; strip--, strips += _height * length, image += across)
        {
            for (int i = 0; i < length; i += T.Lanes)
            {
                var inside = Lanewise.First<T>((int)length - i);
                for (float* from = strips + i, to = image + i, end = from + (_height * length); from < end; from += length, to += down)
                    (T.Load(to) + (T.Load(from) & inside)).Store(to);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private void Expand<TCopy>(float* image, float* strips)
        where TCopy : unmanaged, ISimd<TCopy>
    {
        // The last register of every piece goes first, since it spills into the next piece.
        nint length = _pieceLength;
        for (nint i = (length - 1) & -TCopy.Lanes; i >= 0; i -= TCopy.Lanes)
        {
            float* from = image + i, to = strips + i;
            foreach (int piece in _pieces)
            {
                TCopy.Load(from + piece).Store(to);
                to += length;
            }
        }
    }
}
