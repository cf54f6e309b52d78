using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Cuts a convolution's images into patches, each of 6 × 6 inputs and 4 × 4 outputs before pooling, and moves them to and from
/// their 36 transformed points. Patches are numbered through all the examples of a tile. A transformed patch is a
/// <see cref="MatrixView"/> with a row for each point and a column for each channel.
/// </summary>
internal sealed unsafe class WinogradPatches<T>
    where T : unmanaged, ISimd<T>
{
    public const int Points = InputSide * InputSide;
    public const int OutputSide = 4;

    /// <summary>Two squares of registers: one in hand, and one half transformed.</summary>
    public const int ScratchLength = 2 * Points * Simd.MaxLanes;

    private const int InputSide = 6;
    private const int Outside = -1;

    private readonly ConvolutionGeometry _geometry;
    private readonly int _outputsPerPatch;

    // For each patch of an image, where each of its pixels starts. The outputs are those after pooling.
    private readonly int[] _inputs;
    private readonly int[] _outputs;

    public WinogradPatches(ConvolutionGeometry geometry)
    {
        _geometry = geometry;
        int side = OutputSide / geometry.Pool;
        int down = Simd.Blocks(geometry.Output.Height, side), across = Simd.Blocks(geometry.Output.Width, side);
        PerImage = down * across;
        _outputsPerPatch = side * side;
        _inputs = Pixels(geometry.Input, InputSide, OutputSide, geometry.Layer.Padding.Width);
        _outputs = Pixels(new ImageLayout(geometry.Output, Planar: false), side, side, padding: 0);

        int[] Pixels(ImageLayout image, int size, int stride, int padding) => Table.Of(PerImage, size, size, (patch, i, j) =>
        {
            int row = (patch / across * stride) + i - padding, column = (patch % across * stride) + j - padding;
            return (uint)row < image.Shape.Height && (uint)column < image.Shape.Width ? image.Offset(0, row, column) : Outside;
        });
    }

    public int PerImage { get; }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void ReadInput(int patch, MatrixView input, MatrixView points, float* scratch)
    {
        var (example, place) = Math.DivRem(patch, PerImage);
        var pixels = _inputs.AsSpan(place * Points, Points);
        for (nint channel = 0, channels = _geometry.Channels; channel < channels; channel += T.Lanes)
        {
            float* image = input[example] + channel, next = scratch;
            foreach (int pixel in pixels)
            {
                (pixel == Outside ? default : T.Load(image + pixel)).Store(next);
                next += T.Lanes;
            }

            Transform<WinogradTransforms<T>.Input>(scratch, T.Lanes, points[0] + channel, points.Pitch, scratch);
        }
    }

    /// <summary>The transpose of <see cref="ReadInput"/>, for the first <paramref name="channels"/> of both views.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddInputDelta(int patch, MatrixView points, MatrixView inputDelta, int channels, float* scratch)
    {
        var (example, place) = Math.DivRem(patch, PerImage);
        var pixels = _inputs.AsSpan(place * Points, Points);
        for (nint channel = 0; channel < channels; channel += T.Lanes)
        {
            Transform<WinogradTransforms<T>.InputDelta>(points[0] + channel, points.Pitch, scratch, T.Lanes, scratch);
            float* image = inputDelta[example] + channel, next = scratch;
            foreach (int pixel in pixels)
            {
                if (pixel != Outside)
                    (T.Load(image + pixel) + T.Load(next)).Store(image + pixel);
                next += T.Lanes;
            }
        }
    }

    /// <summary>Adds the biases and pools, for the first <paramref name="filters"/> of both views.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void WriteOutput(int patch, MatrixView points, float* biases, MatrixView output, int filters, float* scratch)
    {
        var (example, place) = Math.DivRem(patch, PerImage);
        var pixels = _outputs.AsSpan(place * _outputsPerPatch, _outputsPerPatch);
        var pooling = _geometry.Pooling;
        for (nint filter = 0; filter < filters; filter += T.Lanes)
        {
            Transform<WinogradTransforms<T>.Output>(points[0] + filter, points.Pitch, scratch, T.Lanes, scratch);
            var bias = T.Load(biases + filter);
            float* image = output[example] + filter;
            for (int i = 0; i < pixels.Length; i++)
            {
                if (pixels[i] == Outside)
                    continue;
                if (pooling == Pooling.None)
                {
                    (T.Load(scratch + (i * T.Lanes)) + bias).Store(image + pixels[i]);
                    continue;
                }

                float* top = PoolingSquare(scratch, i), bottom = top + (OutputSide * T.Lanes);
                PoolArgMax.Of(pooling, T.Load(top) + bias, T.Load(top + T.Lanes) + bias, T.Load(bottom) + bias, T.Load(bottom + T.Lanes)
                    + bias).Store(image + pixels[i]);
            }
        }
    }

    /// <summary>The transpose of <see cref="WriteOutput"/>. It adds to the biases' gradient.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void ReadOutputDelta(int patch, MatrixView output, MatrixView delta, MatrixView points, float* biasGradient, float* scratch)
    {
        var (example, place) = Math.DivRem(patch, PerImage);
        var pixels = _outputs.AsSpan(place * _outputsPerPatch, _outputsPerPatch);
        bool pooled = _geometry.Pooled;
        for (nint filter = 0, filters = _geometry.Filters; filter < filters; filter += T.Lanes)
        {
            float* outputs = output[example] + filter, deltas = delta[example] + filter;
            for (int i = 0; i < pixels.Length; i++)
            {
                var value = pixels[i] == Outside ? default : T.Load(deltas + pixels[i]);
                if (pooled)
                    PoolArgMax.Unpool(
                        pixels[i] == Outside ? default : T.Load(outputs + pixels[i]),
                        value,
                        PoolingSquare(scratch, i),
                        OutputSide * T.Lanes);
                else
                    value.Store(scratch + (i * T.Lanes));
            }

            Transform<WinogradTransforms<T>.OutputDelta>(scratch, T.Lanes, points[0] + filter, points.Pitch, scratch);

            // The second row of A is all ones, so the second point of the second row is the sum of the patch.
            (T.Load(biasGradient + filter) + T.Load(points[InputSide + 1] + filter)).Store(biasGradient + filter);
        }
    }

    /// <inheritdoc cref="WinogradTransforms{T}.Apply"/>
    /// <remarks>It leaves the first square of the scratch to the caller.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Transform<TMatrix>(float* x, nint xStep, float* y, nint yStep, float* scratch)
        where TMatrix : struct, WinogradTransforms<T>.IMatrix =>
            WinogradTransforms<T>.Apply<TMatrix>(x, xStep, y, yStep, scratch + (Points * T.Lanes));

    /// <summary>The top left of one of the four pooling squares of a patch's outputs.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float* PoolingSquare(float* outputs, int index) => outputs + ((((index >> 1) * OutputSide) + (index & 1)) * 2 * T.Lanes);
}
