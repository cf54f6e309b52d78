using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Transforms;
using Microsoft.ML.Transforms.Image;
using Samples.Datasets;

namespace Samples.ImageClassification;

/// <summary>Images with a key Label, and the transformer that gives them a Features column of pixels.</summary>
internal sealed record Images(IDataView Train, IDataView Test, ITransformer ToPixels, int Channels, int Height, int Width, string Usage)
{
    private const int TestEvery = 5;
    private static readonly string[] Extensions = [".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"];

    public static Images FromIdx(MLContext ml, string folder)
    {
        ImageSet set = Idx.ReadFolder(folder);

        // The test labels take the training set's keys, even if a class is missing from them.
        IDataView train = set.Train.ToRegression(ml);
        var toKeys = ml.Transforms.Conversion.MapValueToKey("Label", keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue).Fit(train);
        return new(
            toKeys.Transform(train), toKeys.Transform(set.Test.ToRegression(ml)), new TransformerChain<ITransformer>(), set.Channels, set.Height, set.Width,
            $"It reads Features (float[{set.Train.Width}], pixels from 0 to 255, row by row) and writes PredictedLabel (float) and Score (float[]).");
    }

    /// <summary>Each subfolder is a class. A fifth of each is held out.</summary>
    public static Images FromFolders(MLContext ml, string root, int size, int seed)
    {
        if (!Directory.Exists(root))
            throw new DirectoryNotFoundException($"There is no folder '{root}'.");
        Picture[][] classes = [.. Directory.GetDirectories(root).Order(StringComparer.Ordinal).Where(IsVisible).Select(Pictures)];
        if (classes.Length < 2)
            throw new InvalidDataException($"'{root}' needs a subfolder of pictures for each class, and at least two.");

        var random = new Random(seed);
        foreach (Picture[] pictures in classes)
            random.Shuffle(pictures);
        IDataView Part(bool test) => ml.Data.LoadFromEnumerable(classes.SelectMany(pictures => pictures.Where((_, i) => i % TestEvery == 0 == test)).ToArray());

        IDataView train = Part(test: false);
        var toKeys = ml.Transforms.Conversion.MapValueToKey("Label").Fit(train);
        ITransformer toPixels = ml.Transforms.LoadImages("Image", imageFolder: null, nameof(Picture.ImagePath))
            .Append(ml.Transforms.ResizeImages("Image", size, size, resizing: ImageResizingEstimator.ResizingKind.Fill))
            .Append(ml.Transforms.ExtractPixels("Features", "Image"))
            .Fit(train);
        return new(
            toKeys.Transform(train), toKeys.Transform(Part(test: true)), toPixels, Channels: 3, size, size,
            "It reads ImagePath (string) and writes PredictedLabel (string, the folder's name) and Score (float[]).");
    }

    private static Picture[] Pictures(string folder)
    {
        ILookup<bool, string> files = Directory.GetFiles(folder, "*", SearchOption.AllDirectories).Order(StringComparer.Ordinal).Where(IsVisible)
            .ToLookup(file => Extensions.Contains(Path.GetExtension(file), StringComparer.OrdinalIgnoreCase));
        if (files[true].Count() < 2)
            throw new InvalidDataException($"The class '{folder}' needs at least two pictures ({string.Join(", ", Extensions)}).");
        if (files[false].FirstOrDefault() is string other)
            Console.Error.WriteLine($"Left out files that are not named as pictures: {files[false].Count()}, such as '{other}'.");
        return [.. files[true].Select(file => new Picture(Checked(file), Path.GetFileName(folder)))];
    }

    // LoadImages would fail in the middle of training, and without naming the file.
    private static string Checked(string file)
    {
        try
        {
            MLImage.CreateFromFile(file).Dispose();
            return file;
        }
        catch (ArgumentException e)
        {
            throw new InvalidDataException($"Cannot read '{file}' as a picture.", e);
        }
    }

    private static bool IsVisible(string path) => !Path.GetFileName(path).StartsWith('.');

    private sealed record Picture(string ImagePath, string Label);
}
