using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Turns a picture file into what the model reads.</summary>
internal static class PictureReader
{
    private const long MaxPixels = 100_000_000;

    /// <summary>The red, green and blue planes of the picture, upright, stretched to a square and laid on a grey, from 0 to 255.</summary>
    public static float[] Read(string path, int size, byte background) => Composite(Decode(path, size), background);

    /// <summary>The pixels of the upright square, as red, green, blue and alpha, with the colours multiplied by alpha.</summary>
    public static byte[] Decode(string path, int size)
    {
        using SKData data = SKData.CreateCopy(File.ReadAllBytes(path));
        using SKCodec codec = SKCodec.Create(data) ?? throw new InvalidDataException($"'{path}' is not a picture that can be read");
        if ((long)codec.Info.Width * codec.Info.Height > MaxPixels)
            throw new InvalidDataException($"'{path}' has more than {MaxPixels:N0} pixels");

        using var whole = new SKBitmap(codec.Info.Width, codec.Info.Height, SKColorType.Rgba8888, SKAlphaType.Premul);
        if (codec.GetPixels(whole.Info, whole.GetPixels()) != SKCodecResult.Success)
            throw new InvalidDataException($"'{path}' is damaged or was cut short");

        // Mipmaps average all the pixels of a large picture, where interpolation alone would pick a few.
        using SKBitmap square = whole.Resize(whole.Info.WithSize(size, size), new SKSamplingOptions(SKFilterMode.Linear, SKMipmapMode.Linear));
        var pixels = new byte[4 * size * size];
        for (int i = 0; i < size * size; i++)
            square.GetPixelSpan().Slice(4 * StoredAt(i % size, i / size, size, codec.EncodedOrigin), 4).CopyTo(pixels.AsSpan(4 * i));
        return pixels;
    }

    public static float[] Composite(byte[] pixels, byte background)
    {
        int area = pixels.Length / 4;
        var planes = new float[3 * area];
        for (int i = 0; i < planes.Length; i++)
            planes[i] = pixels[(4 * (i % area)) + (i / area)] + (background * (255 - pixels[(4 * (i % area)) + 3]) / 255f);
        return planes;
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
