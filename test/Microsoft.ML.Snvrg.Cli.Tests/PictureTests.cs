using System.Buffers.Binary;
using System.IO.Compression;
using Microsoft.ML.Snvrg.Cli.Models;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class PictureTests : Workbench
{
    private const string Quick = "--size 16 --passes 100";

    [Theory]
    [InlineData(0xff000000, "on white")]
    [InlineData(0xffffffff, "on black")]
    public void A_transparent_drawing_is_laid_on_what_shows_it(uint ink, string background)
    {
        Drawings.Write("bars", 10, ink, SKColors.Empty);
        Result result = Run($"train bars {Quick} --no-stock");

        Assert.Contains(background, result.Error);
        Assert.Equal("0.00%", PrintedRow(result, "SNVRG")[1]);
        Assert.Equal([.. Enumerable.Repeat("flat", 10), .. Enumerable.Repeat("tall", 10)], Predict("bars"));
    }

    [Fact]
    public void Folders_for_training_and_testing_are_a_split_and_not_classes()
    {
        Drawings.Write("bars/train", 6, SKColors.Red, SKColors.White);
        Drawings.Write("bars/test", 4, SKColors.Red, SKColors.White);

        Assert.Contains("tall against flat: 12 pictures to train, 8 held out", Run("train bars --size 16 --model linear").Output);
        Assert.Contains("Results on 8 rows", Run("evaluate model bars").Output);
        Assert.Equal(["tall"], Predict("bars/test/tall/0.png"));
    }

    [Fact]
    public void A_picture_that_was_cut_short_is_named_and_skipped()
    {
        Drawings.Write("bars", 10, SKColors.Red, SKColors.White);
        Drawings.CutShort("bars/flat/0.png");
        File.WriteAllText("bars/tall/10.png", "not a picture");
        Result result = Run("train bars --size 16 --passes 2 --model resnet --augment shifts-and-flips --no-stock");

        Assert.Contains("a residual network (2 passes, with shifts and flips)", result.Output);
        Assert.DoesNotContain("L-BFGS", result.Output);
        Assert.Contains("0.png' is damaged or was cut short", result.Error);
        Assert.Contains("10.png' is not a picture", result.Error);
        Assert.Contains("Found copies of other rows: 13 of 19", result.Error);
        Assert.Equal(19, Predict("bars").Length);
    }

    [Fact]
    public void Few_pictures_are_shifted_unless_the_user_says_not_to_and_a_test_folder_is_held_out()
    {
        Drawings.Write("bars", 6, SKColors.Red, SKColors.White);
        Drawings.Write("more", 2, SKColors.Blue, SKColors.White);
        string output = Run("train bars --size 16 --passes 2 --no-stock --test more").Output;

        Assert.Contains("12 pictures to train, 4 held out", output);
        Assert.Contains("LeNet (2 passes, with shifts)", output);
        Assert.Contains("LeNet (2 passes),", Run("train bars --size 16 --passes 2 --no-stock --augment none").Output);
    }

    [Fact]
    public void A_photograph_is_turned_as_its_camera_says()
    {
        // Orientation 6 turns the stored top row into the right column.
        byte[] exif = [0xff, 0xe1, 0, 34, .. "Exif\0\0MM"u8, 0, 42, 0, 0, 0, 8, 0, 1, 1, 0x12, 0, 3, 0, 0, 0, 1, 0, 6, 0, 0, 0, 0, 0, 0];
        byte[] stored = Drawings.Bar(tall: false, offset: 0, SKColors.Black, SKColors.White, SKEncodedImageFormat.Jpeg);
        File.WriteAllBytes("turned.jpg", [.. stored[..2], .. exif, .. stored[2..]]);
        File.WriteAllBytes("upright.png", Drawings.Bar(tall: true, offset: 18, SKColors.Black, SKColors.White));

        Assert.All(
            PictureReader.Read("turned.jpg", 24, 0).Zip(PictureReader.Read("upright.png", 24, 0)),
            pair => Assert.Equal(pair.Second, pair.First, 10f));
    }

    [Theory]
    [InlineData(0, 1)]
    [InlineData(4, 2)]
    [InlineData(2, 3)]
    public void A_picture_of_16_bits_keeps_its_levels(byte colourType, int channels)
    {
        WriteDeep("p.png", colourType, channels, pixel => 1000 + pixel);
        IEnumerable<float> levels = Enumerable.Range(1000, 256).Select(level => level * 255f / 4095);

        Assert.All(PictureReader.Read("p.png", 16, 0, 4095)[..256].Zip(levels), pair => Assert.Equal(pair.Second, pair.First, 0.01f));
        Assert.Equal([3, 4], PictureReader.Read("p.png", 16, 0, whiteLevel: null).Distinct().Where(level => level < 5));
    }

    [Fact]
    public void Pictures_of_12_bits_are_told_apart_by_what_8_bits_would_lose()
    {
        for (int i = 0; i < 20; i++)
        {
            WriteDeep(
                $"scans/{(i < 10 ? "dark" : "light")}/{i}.png", 0, 1, pixel => 2060 + (i < 10 ? 0 : 60) + (int)(30 * Noise(i, pixel)));
        }

        Assert.Contains("4,095 was taken for white", Run("train scans --size 16 --model linear --no-stock").Error);
        Assert.Equal([.. Enumerable.Repeat("dark", 10), .. Enumerable.Repeat("light", 10)], Predict("scans"));
    }

    [Fact]
    public void A_folder_without_classes_is_refused()
    {
        Drawings.Write("bars", 3, SKColors.Red, SKColors.White);

        Assert.Contains("needs a subfolder of pictures", Refusal("train bars/flat"));
        Assert.Contains("smaller --size", Refusal("train bars --size 100000"));
    }

    /// <summary>Writes an opaque PNG of 16x16 pixels and 16 bits, with the same level in each colour.</summary>
    private static void WriteDeep(string path, byte colourType, int channels, Func<int, int> level)
    {
        static byte[] BigEndian(int value, int length) => BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(value))[^length..];

        // A gzip file ends with the checksum that PNG uses, and then its length.
        static byte[] Chunk(byte[] content) =>
            [.. BigEndian(content.Length - 4, 4), .. content, .. TemporaryFolder.Gzip(content)[^8..^4].Reverse()];
        IEnumerable<byte> Pixel(int i) =>
            Enumerable.Range(0, channels).SelectMany(channel => BigEndian(channels == 2 && channel == 1 ? ushort.MaxValue : level(i), 2));

        using var packed = new MemoryStream();
        using (var zlib = new ZLibStream(packed, CompressionMode.Compress))
            zlib.Write([.. Enumerable.Range(0, 256).Chunk(16).SelectMany(row => row.SelectMany(Pixel).Prepend((byte)0))]);
        Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path)));
        File.WriteAllBytes(path,
        [
            0x89, .. "PNG\r\n\u001a\n"u8,
            .. Chunk([.. "IHDR"u8, .. BigEndian(16, 4), .. BigEndian(16, 4), 16, colourType, 0, 0, 0]),
            .. Chunk([.. "IDAT"u8, .. packed.ToArray()]),
            .. Chunk([.. "IEND"u8]),
        ]);
    }
}
