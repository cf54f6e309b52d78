namespace Microsoft.ML.Snvrg.Shell;

/// <summary>A picture, the class that its folder gives it, and whether it lies in a folder for testing.</summary>
public sealed record PictureFile(string Path, string Class, bool IsTest);

/// <summary>Finds pictures in a folder that has a subfolder for each class, or has "train" and "test" folders that do.</summary>
public static class PictureFolder
{
    private static readonly string[] Extensions = [".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"];
    private static readonly string[] TrainNames = ["train", "training"];

    // In order of preference. The first that is there is held out, and the others are trained on.
    private static readonly string[] TestNames = ["test", "testing", "val", "valid", "validation"];

    public static PictureFile[] List(string root, Action<string> notice)
    {
        RequireFolder(root);
        string[] folders = Subfolders(root);
        string[] Named(string[] names) =>
            [.. names.SelectMany(
                name => folders.Where(folder => Path.GetFileName(folder).Equals(name, StringComparison.OrdinalIgnoreCase)))];
        PictureFile[] Under(string parent, bool isTest) =>
            [.. Subfolders(parent)
                .SelectMany(folder => Pictures(folder, notice).Select(path => new PictureFile(path, Path.GetFileName(folder), isTest)))];

        // "train" is a class like "bus" if it holds no classes of its own.
        if (Named(TrainNames) is not [string train, ..] || Subfolders(train).Length < 2
            || (Named(TestNames).Length == 0 && folders.Length > 1))
            return Under(root, isTest: false);

        string[] tests = [.. Named(TestNames).Where(folder => Subfolders(folder).Length > 0)];
        foreach (string other in folders.Except([train, .. tests]))
            notice($"Left out '{other}', which is not a folder of classes for training or testing.");
        if (tests.Length > 0)
            notice($"Used the folders' own split: '{tests[0]}' is held out.");
        return [.. Under(train, isTest: false), .. tests.SelectMany((folder, index) => Under(folder, isTest: index == 0))];
    }

    /// <summary>The classes in order, each of which must have pictures to train on.</summary>
    public static string[] Classes(string root, IEnumerable<PictureFile> files)
    {
        IGrouping<string,
        PictureFile>[] classes = [.. files.GroupBy(file => file.Class).OrderBy(group => group.Key, StringComparer.Ordinal)];
        if (classes.Length < 2)
        {
            throw new InvalidDataException(
                $"'{root}' needs a subfolder of pictures ({string.Join(", ", Extensions)}) for each class, and at least two.");
        }

        if (Array.Find(classes, group => group.Count(file => !file.IsTest) < 2) is { } small)
            throw new InvalidDataException($"The class '{small.Key}' in '{root}' needs at least two pictures to train on.");
        return [.. classes.Select(group => group.Key)];
    }

    /// <summary>The pictures in a folder and below it, in order.</summary>
    public static IEnumerable<string> Pictures(string folder, Action<string> notice)
    {
        RequireFolder(folder);
        ILookup<bool, string> files = Directory.GetFiles(folder).Where(IsVisible).Order(StringComparer.Ordinal).ToLookup(IsPicture);
        if (files[false].FirstOrDefault() is string other)
            notice($"Left out files that are not named as pictures: {files[false].Count()}, such as '{other}'.");

        // A link may lead back to a folder above it.
        return files[true].Concat(
            Subfolders(folder).Where(below => new DirectoryInfo(below).LinkTarget is null).SelectMany(below => Pictures(below, notice)));
    }

    public static bool IsPicture(string file) => Extensions.Contains(Path.GetExtension(file), StringComparer.OrdinalIgnoreCase);

    private static void RequireFolder(string path)
    {
        if (!Directory.Exists(path))
            throw new DirectoryNotFoundException($"There is no folder '{path}'.");
    }

    private static string[] Subfolders(string folder) =>
        [.. Directory.GetDirectories(folder).Where(IsVisible).Order(StringComparer.Ordinal)];

    private static bool IsVisible(string path) => Path.GetFileName(path) is not (['.', ..] or "__MACOSX" or "Thumbs.db");
}
