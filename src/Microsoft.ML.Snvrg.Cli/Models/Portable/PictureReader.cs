using System.Runtime.InteropServices;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>An upright square of pixels.</summary>
/// <param name="Pixels">Red, green, blue and alpha, with the colours multiplied by alpha.</param>
/// <param name="Peak">The highest level in a file of 16 bits. Null for one of 8 bits, whose values end at 255.</param>
internal sealed record Picture(ushort[] Pixels, int? Peak)
{
    /// <summary>How opaque each pixel is, from 0 to 255.</summary>
    public IEnumerable<float> Alphas => Enumerable.Range(0, Pixels.Length / 4).Select(Alpha);

    /// <summary>The red, green and blue planes, from 0 to 255.</summary>
    /// <param name="background">The grey that shows through.</param>
    /// <param name="whiteLevel">The level that is 255 in a file of 16 bits.</param>
    public float[] Composite(byte background, int whiteLevel)
    {
        int area = Pixels.Length / 4;
        float scale = Peak is null ? 1 : 255f / whiteLevel;
        var planes = new float[3 * area];
        for (int i = 0; i < planes.Length; i++)
            planes[i] = (scale * Pixels[(4 * (i % area)) + (i / area)]) + (background * (255 - Alpha(i % area)) / 255f);
        return planes;
    }

    private float Alpha(int pixel) => Pixels[(4 * pixel) + 3] / (Peak is null ? 1f : ushort.MaxValue / 255);
}

/// <summary>Turns a picture file into what the model reads.</summary>
internal static class PictureReader
{
    private const long MaxPixels = 100_000_000;

    /// <summary>The red, green and blue planes of the picture, upright, stretched to a square and laid on a grey, from 0 to 255.</summary>
    /// <param name="path">The file.</param>
    /// <param name="size">The side of the square.</param>
    /// <param name="background">The grey.</param>
    /// <param name="whiteLevel">The level that is 255 in a file of 16 bits. Without one, such a file is cut to 8 bits.</param>
    public static float[] Read(string path, int size, byte background, int? whiteLevel = null) =>
        Decode(path, size, keepDepth: whiteLevel is not null).Composite(background, whiteLevel ?? ushort.MaxValue);

    public static Picture Decode(string path, int size, bool keepDepth)
    {
        byte[] file = File.ReadAllBytes(path);
        using SKData data = SKData.CreateCopy(file);
        using SKCodec codec = SKCodec.Create(data) ?? throw new InvalidDataException($"'{path}' is not a picture that can be read");
        if ((long)codec.Info.Width * codec.Info.Height > MaxPixels)
            throw new InvalidDataException($"'{path}' has more than {MaxPixels:N0} pixels");

        bool isDeep = keepDepth && DeepPng.Is(file);
        using SKBitmap whole = (isDeep ? DeepPng.Decode(file) : Decode(codec))
            ?? throw new InvalidDataException($"'{path}' is damaged or was cut short");

        // Mipmaps average all the pixels of a large picture, where interpolation alone would pick a few.
        var sampling = new SKSamplingOptions(SKFilterMode.Linear, SKMipmapMode.Linear);
        using SKBitmap square = whole.Resize(whole.Info.WithSize(size, size), sampling);
        ReadOnlySpan<byte> bytes = square.GetPixelSpan();
        var pixels = new ushort[4 * size * size];
        for (int i = 0; i < pixels.Length; i++)
        {
            int stored = (4 * StoredAt(i / 4 % size, i / 4 / size, size, codec.EncodedOrigin)) + (i % 4);
            pixels[i] = isDeep ? MemoryMarshal.Cast<byte, ushort>(bytes)[stored] : bytes[stored];
        }

        return new Picture(pixels, isDeep ? Peak(MemoryMarshal.Cast<byte, ushort>(whole.GetPixelSpan())) : null);
    }

    private static SKBitmap? Decode(SKCodec codec)
    {
        var picture = new SKBitmap(codec.Info.Width, codec.Info.Height, SKColorType.Rgba8888, SKAlphaType.Premul);
        if (codec.GetPixels(picture.Info, picture.GetPixels()) == SKCodecResult.Success)
            return picture;
        picture.Dispose();
        return null;
    }

    private static int Peak(ReadOnlySpan<ushort> pixels)
    {
        int peak = 0;
        for (int i = 0; i < pixels.Length; i++)
            peak = i % 4 == 3 ? peak : Math.Max(peak, pixels[i]);
        return peak;
    }

    // A camera stores the pixels as its sensor lay, and records in EXIF how to turn them.
    private static int StoredAt(int x, int y, int size, SKEncodedOrigin origin)
    {
        int last = size - 1;
        (int column, int row) = origin switch
        {
            SKEncodedOrigin.TopRight => (last - x, y),
            SKEncodedOrigin.BottomRight => (last - x, last - y),
            SKEncodedOrigin.BottomLeft => (x, last - y),
            SKEncodedOrigin.LeftTop => (y, x),
            SKEncodedOrigin.RightTop => (y, last - x),
            SKEncodedOrigin.RightBottom => (last - y, last - x),
            SKEncodedOrigin.LeftBottom => (last - y, x),
            _ => (x, y),
        };
        return (row * size) + column;
    }
}
