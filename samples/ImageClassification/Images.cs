using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Shell;
using Microsoft.ML.Transforms;
using Microsoft.ML.Transforms.Image;
using Samples.Datasets;
using SkiaSharp;

namespace Samples.ImageClassification;

/// <summary>Images with a key Label, and the transformer that gives them a Features column of pixels.</summary>
internal sealed record Images(IDataView Train, IDataView Test, ITransformer ToPixels, int Channels, int Height, int Width, string Usage)
{
    private const int TestEvery = 5;

    public static Images FromIdx(MLContext ml, string folder)
    {
        ImageSet set = Idx.ReadFolder(folder);

        // The test labels take the training set's keys, even if a class is missing from them.
        IDataView train = set.Train.ToRegression(ml);
        var toKeys = ml.Transforms.Conversion.MapValueToKey("Label", keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue)
            .Fit(train);
        return new(
            toKeys.Transform(train), toKeys.Transform(set.Test.ToRegression(ml)), new TransformerChain<ITransformer>(),
            set.Channels, set.Height, set.Width,
            $"It reads Features (float[{set.Train.Width}], pixels from 0 to 255, row by row) " +
            "and writes PredictedLabel (float) and Score (float[]).");
    }

    /// <summary>Each subfolder is a class. A fifth of each is held out, unless there are folders for training and testing.</summary>
    public static Images FromFolders(MLContext ml, string root, int size, int seed)
    {
        Dictionary<PictureFile, bool?> transparency = PictureFolder.List(root, Console.Error.WriteLine)
            .ToDictionary(file => file, file => IsTransparent(file.Path));
        PictureFile[] files = [.. transparency.Keys.Where(file => transparency[file] is not null)];
        string[] classes = PictureFolder.Classes(root, files);
        Console.WriteLine($"Classes: {Terminal.Printable(string.Join(", ", classes))}.");
        if (!files.Any(file => file.IsTest))
        {
            new Random(seed).Shuffle(files);
            files = [.. files.GroupBy(file => file.Class)
                .SelectMany(group => group.Select((file, i) => file with { IsTest = i % TestEvery == 0 }))];
        }

        IDataView Part(bool test) => ml.Data.LoadFromEnumerable(files.Where(file => file.IsTest == test)
            .OrderBy(file => file.Class, StringComparer.Ordinal).Select(file => new Picture(file.Path, file.Class)).ToArray());

        // ML.NET's transforms lay a transparent picture on black, where a black drawing is lost. Its alpha channel keeps it.
        bool alpha = transparency.ContainsValue(true);
        IDataView train = Part(test: false);
        var toKeys = ml.Transforms.Conversion.MapValueToKey("Label").Fit(train);
        ITransformer toPixels = ml.Transforms.LoadImages("Image", imageFolder: null, nameof(Picture.ImagePath))
            .Append(ml.Transforms.ResizeImages("Image", size, size, resizing: ImageResizingEstimator.ResizingKind.Fill))
            .Append(ml.Transforms.ExtractPixels(
                "Features", "Image", alpha ? ImagePixelExtractingEstimator.ColorBits.All : ImagePixelExtractingEstimator.ColorBits.Rgb))
            .Fit(train);
        return new(
            toKeys.Transform(train), toKeys.Transform(Part(test: true)), toPixels, Channels: alpha ? 4 : 3, size, size,
            "It reads ImagePath (string) and writes PredictedLabel (string, the folder's name) and Score (float[], " +
            "in the order of the classes).");
    }

    // Null for a damaged file. LoadImages would use what there is of one, or fail in the middle of training without naming it.
    private static bool? IsTransparent(string path)
    {
        using var codec = SKCodec.Create(path);
        using var bitmap = codec is null
            ? null
            : new SKBitmap(codec.Info.WithColorType(SKColorType.Rgba8888).WithAlphaType(SKAlphaType.Premul));
        if (bitmap is not null && codec!.GetPixels(bitmap.Info, bitmap.GetPixels()) == SKCodecResult.Success)
            return codec.Info.AlphaType != SKAlphaType.Opaque && bitmap.Pixels.Any(pixel => pixel.Alpha < 255);

        Console.Error.WriteLine(Terminal.Printable($"Left out '{path}', which is damaged or was cut short."));
        return null;
    }

    private sealed record Picture(string ImagePath, string Label);
}
