using SkiaSharp;

namespace Samples.Tests;

/// <summary>Pictures of a bar that lies flat or stands tall.</summary>
internal static class Drawings
{
    public static readonly string[] Classes = ["flat", "tall"];

    /// <summary>Writes the folders "flat" and "tall", with the pictures 0.png, 1.png and so on in each.</summary>
    public static void Write(string root, int count, SKColor ink, SKColor paper)
    {
        foreach (string name in Classes)
        {
            string folder = Directory.CreateDirectory(Path.Combine(root, name)).FullName;
            for (int i = 0; i < count; i++)
                File.WriteAllBytes(Path.Combine(folder, $"{i}.png"), Bar(name == "tall", offset: 8 + (i % 3), ink, paper));
        }
    }

    public static byte[] Bar(bool tall, int offset, SKColor ink, SKColor paper, SKEncodedImageFormat format = SKEncodedImageFormat.Png)
    {
        using var bitmap = new SKBitmap(24, 24);
        bitmap.Erase(paper);
        bitmap.Erase(ink, tall ? SKRectI.Create(offset, 2, 6, 20) : SKRectI.Create(2, offset, 20, 6));
        using SKData data = bitmap.Encode(format, 100);
        return data.ToArray();
    }

    public static void CutShort(string path) => File.WriteAllBytes(path, File.ReadAllBytes(path)[..^40]);
}
