using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Reads a folder with a subfolder of pictures for each class.</summary>
internal static class PictureProblem
{
    public const int Channels = 3;

    private static readonly byte[] Backgrounds = [255, 0, 128];

    public static Problem Read(string root, int size, ReadOptions options)
    {
        if (options.Label is not null || options.Ignore.Count > 0 || options.Task == TaskKind.Regression)
        {
            throw new ArgumentException(
                "The subfolders of pictures are their classes, so leave out --label, --ignore and --task regression.");
        }

        if (options.Kinds.Count > 0 || (options.Group ?? options.Time ?? options.Weight) is not null)
            throw new ArgumentException(
                "Pictures have no columns, so leave out --category, --text, --number, --group, --time and --weight.");

        PictureFile[] files = PictureFolder.List(root, options.Notice);
        if ((double)files.Length * Channels * size * size > Limits.MaxPictureValues)
        {
            throw new InvalidDataException(
                $"{files.Length:N0} pictures of {size}x{size} pass the limit of {Limits.MaxPictureValues:N0} values. " +
                "Pass a smaller --size.");
        }

        Picture?[] decoded = Decode(
            [.. files.Select(file => file.Path)], path => PictureReader.Decode(path, size, keepDepth: true), options);
        (PictureFile File, Picture Content)[] pictures =
            [.. files.Zip(decoded).Where(pair => pair.Second is not null).Select(pair => (pair.First, pair.Second!))];
        string[] classes = PictureFolder.Classes(root, pictures.Select(picture => picture.File));
        int white = ChooseWhiteLevel(decoded.Max(picture => picture?.Peak), options.Notice);
        byte background = ChooseBackground(decoded.OfType<Picture>(), white, options.Notice);

        float[] labels = [.. pictures.Select(picture => (float)Array.IndexOf(classes, picture.File.Class))];
        var target = Target.FromClasses("folder", classes, labels, options);
        var rules = new CleaningRules(CleaningRules.CurrentVersion, SourceKind.Pictures, target.Task, target.Classes, [], target.Name)
        {
            PictureSize = size,
            Background = background,
            WhiteLevel = white,
        };
        int width = Channels * size * size;
        ArrayColumn features = Problem.Vectors(
            [.. pictures.Select(picture => new VBuffer<float>(width, picture.Content.Composite(background, white)))], width);

        string[] paths = [.. pictures.Select(picture => Path.GetRelativePath(root, picture.File.Path))];
        ILookup<bool, int> isTest = Enumerable.Range(0, pictures.Length).ToLookup(row => pictures[row].File.IsTest);
        return new Problem(rules, [features], target, row => paths[row])
        {
            PictureFolder = root,
            GivenSplit = isTest.Contains(true) ? new([.. isTest[false]], [.. isTest[true]]) : null,
        };
    }

    /// <summary>Decodes files on all cores. One that cannot be read is named, and gives null.</summary>
    public static T?[] Decode<T>(string[] paths, Func<string, T> decode, ReadOptions options)
        where T : class
    {
        var results = new T?[paths.Length];
        var faults = new string?[paths.Length];
        Parallel.For(0, paths.Length, new ParallelOptions { CancellationToken = options.Cancellation }, i =>
        {
            try
            {
                results[i] = decode(paths[i]);
            }
            catch (InvalidDataException e)
            {
                faults[i] = e.Message;
            }
        });
        foreach (string fault in faults.OfType<string>())
            options.Notice($"Left out a picture: {fault}.");
        return results;
    }

    /// <summary>The top of the fewest bits that hold every level, since a 12-bit sensor's pictures are stored in 16.</summary>
    private static int ChooseWhiteLevel(int? peak, Action<string> notice)
    {
        int bits = peak is int level ? Math.Max(8, 1 + int.Log2(level)) : 16;
        if (bits < 16)
            notice($"The 16-bit pictures use {bits} bits, so {(1 << bits) - 1:N0} was taken for white.");
        return (1 << bits) - 1;
    }

    /// <summary>White, black or grey: the one on which the faintest of the transparent pictures stands out most.</summary>
    private static byte ChooseBackground(IEnumerable<Picture> pictures, int white, Action<string> notice)
    {
        Picture[] transparent = [.. pictures.Where(picture => picture.Alphas.Min() < 255 && picture.Alphas.Max() > 0)];
        if (transparent.Length == 0)
            return Backgrounds[0];

        double Contrast(Picture picture, byte background) =>
            picture.Composite(background, white).Sum(value => Math.Abs(value - background)) / picture.Alphas.Sum();
        byte chosen = Backgrounds.MaxBy(background => transparent.Min(picture => Contrast(picture, background)));
        string shade = chosen switch { 255 => "white", 0 => "black", _ => "grey" };
        notice($"Laid {Wording.Count(transparent.Length, "transparent picture")} on {shade}.");
        return chosen;
    }
}
