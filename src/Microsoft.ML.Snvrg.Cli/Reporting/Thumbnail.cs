using Microsoft.ML.Snvrg.Cli.Models;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Draws a user's picture small, on the background and at the levels that the model sees.</summary>
internal static class Thumbnail
{
    // Large enough to tell what a photograph shows. Chosen by eye.
    private const int Side = 96;

    /// <summary>A PNG, or null if the file can no longer be read.</summary>
    public static byte[]? Of(string path, CleaningRules rules)
    {
        const int Area = Side * Side;
        float[] planes;
        try
        {
            planes = PictureReader.Read(path, Side, rules.Background ?? 0, rules.WhiteLevel);
        }
        catch (Exception e) when (e is InvalidDataException or IOException)
        {
            return null;
        }

        byte Level(int plane, int pixel) => byte.CreateSaturating(MathF.Round(planes[(plane * Area) + pixel]));
        using var bitmap = new SKBitmap(Side, Side, isOpaque: true);
        bitmap.Pixels = [.. Enumerable.Range(0, Area).Select(pixel => new SKColor(Level(0, pixel), Level(1, pixel), Level(2, pixel)))];
        using SKData png = bitmap.Encode(SKEncodedImageFormat.Png, quality: 100);
        return png.ToArray();
    }
}
