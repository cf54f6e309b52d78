using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks;

/// <summary>
/// An <see cref="Augmentation"/> of images of one shape. A row's change follows from its batch's noise and its number, so
/// both points of a correction see the same picture, and so do both engines.
/// </summary>
internal sealed class ImageAugmenter(Shape shape, Augmentation augmentation)
{
    /// <summary>
    /// A side over its longest shift. Chosen by hand: two pixels of CIFAR-10's 32, half the usual, since our runs are short.
    /// </summary>
    private const int SidePerShift = 16;

    public Shape Shape => shape;

    public ImageChange Draw(in Batch batch, int position)
    {
        // The streams from 0 up are the dropout layers'.
        var random = new SplitMix(SplitMix.Derive(SplitMix.Derive(batch.Noise, batch[position]), -1));
        int down = DrawShift(ref random, shape.Height);
        int right = DrawShift(ref random, shape.Width);
        return new ImageChange(shape, down, right, Flipped: (augmentation & Augmentation.Flips) != 0 && random.NextBelow(2) == 1);
    }

    private int DrawShift(ref SplitMix random, int side)
    {
        int longest = (augmentation & Augmentation.Shifts) != 0 ? Simd.Blocks(side, SidePerShift) : 0;
        return random.NextBelow((2 * longest) + 1) - longest;
    }
}

/// <summary>One image's flip, and then its shift.</summary>
internal readonly record struct ImageChange(Shape Shape, int Down, int Right, bool Flipped)
{
    public int SourceRow(int row) => Math.Clamp(row - Down, 0, Shape.Height - 1);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int SourceColumn(int column)
    {
        int shifted = Math.Clamp(column - Right, 0, Shape.Width - 1);
        return Flipped ? Shape.Width - 1 - shifted : shifted;
    }

    /// <summary>Both images are in channel, row, column order.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Apply(ReadOnlySpan<float> image, Span<float> changed)
    {
        int width = Shape.Width;
        for (int plane = 0; plane < Shape.Size; plane += Shape.Pixels)
        {
            for (int row = 0; row < Shape.Height; row++)
            {
                var from = image.Slice(plane + (SourceRow(row) * width), width);
                var to = changed.Slice(plane + (row * width), width);
                for (int column = 0; column < to.Length; column++)
                    to[column] = from[SourceColumn(column)];
            }
        }
    }
}
