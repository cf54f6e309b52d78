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
        Result result = Run($"train bars {Quick}");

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
        Assert.Contains("13 pictures to train, 6 held out", result.Output);
        Assert.Equal(19, Predict("bars").Length);
    }

    [Fact]
    public void A_photograph_is_turned_as_its_camera_says()
    {
        // Orientation 6 turns the stored top row into the right column.
        byte[] exif = [0xff, 0xe1, 0, 34, .. "Exif\0\0MM"u8, 0, 42, 0, 0, 0, 8, 0, 1, 1, 0x12, 0, 3, 0, 0, 0, 1, 0, 6, 0, 0, 0, 0, 0, 0];
        byte[] stored = Drawings.Bar(tall: false, offset: 0, SKColors.Black, SKColors.White, SKEncodedImageFormat.Jpeg);
        File.WriteAllBytes("turned.jpg", [.. stored[..2], .. exif, .. stored[2..]]);
        File.WriteAllBytes("upright.png", Drawings.Bar(tall: true, offset: 18, SKColors.Black, SKColors.White));

        Assert.All(PictureReader.Read("turned.jpg", 24, 0).Zip(PictureReader.Read("upright.png", 24, 0)), pair => Assert.Equal(pair.Second, pair.First, 10f));
    }

    [Fact]
    public void A_folder_without_classes_is_refused()
    {
        Drawings.Write("bars", 3, SKColors.Red, SKColors.White);

        Assert.Contains("needs a subfolder of pictures", Refusal("train bars/flat"));
        Assert.Contains("smaller --size", Refusal("train bars --size 100000"));
    }
}
