using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>Copies a small matrix of floats so that its rows become columns.</summary>
internal static unsafe class Transposition
{
    private const int Block = 4;

    /// <summary>destination[column · destinationStride + row] = source[row · sourceStride + column].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Copy(float* source, nint sourceStride, float* destination, nint destinationStride, int rows, int columns)
    {
        bool hasShuffles = Sse.IsSupported || AdvSimd.Arm64.IsSupported;
        int blockRows = hasShuffles ? rows / Block * Block : 0;
        int blockColumns = columns / Block * Block;
        for (int row = 0; row < blockRows; row += Block)
        {
            for (int column = 0; column < blockColumns; column += Block)
                CopyBlock(
                    source + (row * sourceStride) + column,
                    sourceStride,
                    destination + (column * destinationStride) + row,
                    destinationStride);
        }

        for (int row = blockColumns == columns ? blockRows : 0; row < rows; row++)
        {
            for (int column = row < blockRows ? blockColumns : 0; column < columns; column++)
                destination[(column * destinationStride) + row] = source[(row * sourceStride) + column];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void CopyBlock(float* source, nint sourceStride, float* destination, nint destinationStride)
    {
        var (evenLow, evenHigh) = Zip(Vector128.Load(source), Vector128.Load(source + (2 * sourceStride)));
        var (oddLow, oddHigh) = Zip(Vector128.Load(source + sourceStride), Vector128.Load(source + (3 * sourceStride)));
        var (first, second) = Zip(evenLow, oddLow);
        var (third, fourth) = Zip(evenHigh, oddHigh);
        first.Store(destination);
        second.Store(destination + destinationStride);
        third.Store(destination + (2 * destinationStride));
        fourth.Store(destination + (3 * destinationStride));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static (Vector128<float> Low, Vector128<float> High) Zip(Vector128<float> left, Vector128<float> right) => Sse.IsSupported
        ? (Sse.UnpackLow(left, right), Sse.UnpackHigh(left, right))
        : (AdvSimd.Arm64.ZipLow(left, right), AdvSimd.Arm64.ZipHigh(left, right));
}
