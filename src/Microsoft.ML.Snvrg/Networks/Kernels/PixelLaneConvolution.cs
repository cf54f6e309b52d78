using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The forward pass of a first convolution whose filters would leave most lanes idle, such as LeNet's six. It reads the
/// planar input as it came, with pixels in the lanes and the weights broadcast. The stride is 1, so a plane is convolved as one
/// long row, and the sums whose kernel wraps round the image's edge are ignored.
/// <code>
/// sums:    [filter][row][column of the padded image]
/// results: [filter][output row][column before pooling, in whole registers]
/// </code>
/// </summary>
internal sealed unsafe class PixelLaneConvolution<T> : ConvolutionKernel<T>
    where T : unmanaged, ISimd<T>
{
    /// <summary>The multiplications that putting an output in its place, or interleaving an input, is worth. Chosen by hand.</summary>
    private const long MoveCost = 2;

    private readonly int _sumPitch;
    private readonly int _resultPitch;
    private readonly int[] _filterStarts;
    private readonly GemmTerm[] _terms;
    private readonly int[] _results;

    public PixelLaneConvolution(ConvolutionGeometry geometry)
        : base(geometry)
    {
        _sumPitch = MatrixView.PitchFor(SumCount(geometry));
        _resultPitch = Simd.RoundUp(geometry.Output.Width * geometry.Pool, T.Lanes);
        _filterStarts = Table.Of(geometry.Filters, FilterStart);
        _terms = geometry.ForTaps((channel, row, column) =>
            new GemmTerm(geometry.WindowOffset(channel, row, column), geometry.Padded.Offset(channel, row, column)));
        _results = geometry.ForOutputs((row, column, filter) =>
            (((filter * geometry.Output.Height) + row) * _resultPitch) + (column * geometry.Pool));
    }

    protected override int ForwardScratchLength => Geometry.Filters * (_sumPitch + (Geometry.Output.Height * _resultPitch));

    /// <summary>Whether this takes fewer instructions than <see cref="FilterLaneConvolution{T}"/>.</summary>
    public static bool IsFaster(ConvolutionGeometry geometry)
    {
        if (!geometry.Input.Planar || geometry.Layer.Stride is not (1, 1) || geometry.Pooling == Pooling.Max)
            return false;

        long pixelLanes = ((long)geometry.Filters * Simd.Blocks(SumCount(geometry), T.Lanes) * geometry.Taps)
            + (MoveCost * geometry.Output.Size);
        long filterLanes =
            (long)geometry.Output.Pixels * geometry.Pool * geometry.Pool * Simd.Blocks(geometry.Filters, T.Lanes) * geometry.Taps;
        return pixelLanes < filterLanes + (geometry.Channels > 1 ? MoveCost * geometry.Input.Shape.Size : 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    protected override void Convolve(in Tile tile, float* image, float* output, float* scratch)
    {
        float* parameters = tile.Parameters + ParameterOffset, results = scratch + (Geometry.Filters * _sumPitch);
        var sums = new MatrixView(scratch, _sumPitch);
        new IndirectGemm<T> { Left = parameters, Right = image, Result = sums }.Compute(_filterStarts, _terms, SumCount(Geometry));
        for (int filter = 0; filter < Geometry.Filters; filter++)
            AddBiasAndPool(
                sums[filter], T.Broadcast(parameters[BiasStart + filter]), results + (filter * Geometry.Output.Height * _resultPitch));
        Lanewise.Gather(results, _results, output);
    }

    private static int SumCount(ConvolutionGeometry geometry) =>
        geometry.Padded.Offset(0, (geometry.Output.Height * geometry.Pool) - 1, geometry.Output.Width * geometry.Pool);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddBiasAndPool(float* sums, T bias, float* results)
    {
        nint width = Geometry.Padded.Shape.Width, pitch = _resultPitch;
        float* end = results + (Geometry.Output.Height * pitch);
        for (nint column = 0; column < pitch; column += T.Lanes)
        {
            float* sum = sums + column, result = results + column;
            if (Geometry.Pooled)
            {
                for (; result < end; sum += 2 * width, result += pitch)
                    PoolArgMax.Of(T.Load(sum) + bias, T.Load(sum + width) + bias).Store(result);
            }
            else
            {
                for (; result < end; sum += width, result += pitch)
                    (T.Load(sum) + bias).Store(result);
            }
        }
    }
}
