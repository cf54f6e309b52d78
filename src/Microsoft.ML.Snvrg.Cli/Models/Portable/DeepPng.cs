using System.Buffers.Binary;
using System.Runtime.InteropServices;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>
/// Decodes a PNG file of 16 bits to a channel, as scanners and microscopes write. The offsets are those of its IHDR chunk.
/// </summary>
internal static class DeepPng
{
    private const int ChunkType = 12, BitDepth = 24, ColourType = 25, Checksum = 29;
    private const byte Grey = 0, GreyAndAlpha = 4, ColourAndAlpha = 6;

    public static bool Is(byte[] file) =>
        file is [0x89, (byte)'P', (byte)'N', (byte)'G', ..] && file.Length > Checksum + 4 && file[BitDepth] == 16;

    /// <summary>The picture in 16 bits with the colours multiplied by alpha, or null if it is damaged.</summary>
    public static SKBitmap? Decode(byte[] file)
    {
        // Skia cuts grey to 8 bits. Told that each 16-bit channel is two of 8 bits, which PNG stores alike, it keeps both bytes.
        byte stored = file[ColourType];
        bool isGrey = stored is Grey or GreyAndAlpha;
        if (isGrey)
        {
            file = [.. file];
            (file[BitDepth], file[ColourType]) = (8, stored == Grey ? GreyAndAlpha : ColourAndAlpha);
            BinaryPrimitives.WriteUInt32BigEndian(file.AsSpan(Checksum), Crc32(file.AsSpan(ChunkType..Checksum)));
        }

        using SKData data = SKData.CreateCopy(file);
        using SKCodec? codec = SKCodec.Create(data);
        if (codec is null)
            return null;
        using var raw = new SKBitmap(
            codec.Info.Width, codec.Info.Height, isGrey ? SKColorType.Rgba8888 : SKColorType.RgbaF16, SKAlphaType.Unpremul);
        if (codec.GetPixels(raw.Info, raw.GetPixels()) != SKCodecResult.Success)
            return null;

        var picture = new SKBitmap(raw.Width, raw.Height, SKColorType.Rgba16161616, SKAlphaType.Premul);
        Span<ushort> pixels = MemoryMarshal.Cast<byte, ushort>(picture.GetPixelSpan());
        ReadOnlySpan<byte> bytes = raw.GetPixelSpan();
        ReadOnlySpan<Half> shares = MemoryMarshal.Cast<byte, Half>(bytes);
        for (int i = 0; i < pixels.Length; i += 4)
        {
            double alpha = !isGrey
                ? (double)shares[i + 3]
                : stored == Grey ? 1 : ((bytes[i + 2] << 8) + bytes[i + 3]) / (double)ushort.MaxValue;
            for (int channel = 0; channel < 3; channel++)
            {
                double level = isGrey
                    ? (bytes[i] << 8) + bytes[i + (stored == Grey ? 3 : 1)]
                    : (double)shares[i + channel] * ushort.MaxValue;
                pixels[i + channel] = (ushort)Math.Round(level * alpha);
            }

            pixels[i + 3] = (ushort)Math.Round(alpha * ushort.MaxValue);
        }

        return picture;
    }

    // The PNG specification's annex D.
    private static uint Crc32(ReadOnlySpan<byte> bytes)
    {
        uint crc = uint.MaxValue;
        foreach (byte value in bytes)
        {
            crc ^= value;
            for (int bit = 0; bit < 8; bit++)
                crc = (crc >> 1) ^ ((crc & 1) * 0xedb88320);
        }

        return ~crc;
    }
}
