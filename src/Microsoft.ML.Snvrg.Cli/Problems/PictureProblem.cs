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
            throw new ArgumentException("The subfolders of pictures are their classes, so leave out --label, --ignore and --task regression.");
        if (options.Kinds.Count > 0)
            throw new ArgumentException("Pictures have no columns, so leave out --category, --text and --number.");

        PictureFile[] files = PictureFolder.List(root, options.Notice);
        if ((double)files.Length * Channels * size * size > Limits.MaxPictureValues)
            throw new InvalidDataException($"{files.Length:N0} pictures of {size}x{size} pass the limit of {Limits.MaxPictureValues:N0} values. Pass a smaller --size.");

        (PictureFile File, byte[] Pixels)[] pictures = [.. files.Zip(Decode([.. files.Select(file => file.Path)], path => PictureReader.Decode(path, size), options))
            .Where(pair => pair.Second is not null).Select(pair => (pair.First, pair.Second!))];
        string[] classes = PictureFolder.Classes(root, pictures.Select(picture => picture.File));
        byte background = ChooseBackground(pictures.Select(picture => picture.Pixels), options.Notice);

        float[] labels = [.. pictures.Select(picture => (float)Array.IndexOf(classes, picture.File.Class))];
        var target = Target.FromClasses("folder", classes, labels, options);
        var rules = new CleaningRules(CleaningRules.CurrentVersion, SourceKind.Pictures, target.Task, target.Classes, [], target.Name) { PictureSize = size, Background = background };
        int width = Channels * size * size;
        ArrayColumn features = Problem.Vectors([.. pictures.Select(picture => new VBuffer<float>(width, PictureReader.Composite(picture.Pixels, background)))], width);

        string[] paths = [.. pictures.Select(picture => Path.GetRelativePath(root, picture.File.Path))];
        ILookup<bool, int> isTest = Enumerable.Range(0, pictures.Length).ToLookup(row => pictures[row].File.IsTest);
        return new Problem(rules, [features], target, row => paths[row]) { GivenSplit = isTest.Contains(true) ? new([.. isTest[false]], [.. isTest[true]]) : null };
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

    /// <summary>White, black or grey: the one on which the faintest of the transparent pictures stands out most.</summary>
    private static byte ChooseBackground(IEnumerable<byte[]> pictures, Action<string> notice)
    {
        byte[][] transparent = [.. pictures.Where(pixels => Alphas(pixels).Any(alpha => alpha < 255) && Alphas(pixels).Any(alpha => alpha > 0))];
        if (transparent.Length == 0)
            return Backgrounds[0];

        static double Contrast(byte[] pixels, byte background) =>
            PictureReader.Composite(pixels, background).Sum(value => Math.Abs(value - background)) / Alphas(pixels).Sum();
        byte chosen = Backgrounds.MaxBy(background => transparent.Min(pixels => Contrast(pixels, background)));
        notice($"Laid {Wording.Count(transparent.Length, "transparent picture")} on {chosen switch { 255 => "white", 0 => "black", _ => "grey" }}.");
        return chosen;
    }

    private static IEnumerable<int> Alphas(byte[] pixels) => Enumerable.Range(0, pixels.Length / 4).Select(i => (int)pixels[(4 * i) + 3]);
}
