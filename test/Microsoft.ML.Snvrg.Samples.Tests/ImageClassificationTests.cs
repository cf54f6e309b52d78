using SkiaSharp;

namespace Samples.Tests;

public sealed class ImageClassificationTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Transparent_drawings_in_a_given_split_are_learnt_and_a_damaged_one_is_named()
    {
        Drawings.Write(Path.Combine(_folder.Path, "bars", "train"), 8, SKColors.Black, SKColors.Empty);
        Drawings.Write(Path.Combine(_folder.Path, "bars", "test"), 3, SKColors.Black, SKColors.Empty);
        Drawings.CutShort(Path.Combine(_folder.Path, "bars", "train", "flat", "0.png"));

        (int exitCode, string output, string error) = Sample.Run(
            "ImageClassification", "--images bars --size 16 --passes 100 --out .", _folder.Path);

        Assert.True(exitCode == 0, error);
        Assert.Contains("0.png', which is damaged", error);
        Assert.Contains("Classes: flat, tall.", output);
        Assert.Contains("15 images to train, 6 to test.", output);
        Assert.Contains("Test error 0.00%", output);
    }
}
