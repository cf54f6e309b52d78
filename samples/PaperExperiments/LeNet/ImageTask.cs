using Samples.Datasets;

namespace Samples.PaperExperiments.LeNet;

/// <summary>An image set, by the name of its folder and by the name that the paper's tables give it.</summary>
internal sealed record ImageTask(string Name, string Title, PaperSet Set, ImageSet Images)
{
    public static string[] Names => ["mnist", "cifar10-subset", "cifar10", "svhn"];

    public static ImageTask Read(KnownData data, string name, bool quick)
    {
        string folder = Path.Combine(data.Folder, name);
        ImageTask task = name switch
        {
            "mnist" => new(name, "MNIST", PaperSet.Mnist, data.Mnist()),
            "cifar10-subset" => new(name, "CIFAR-10 subset", PaperSet.Cifar10, data.Cifar10Subset()),
            "cifar10" => new(name, "CIFAR-10", PaperSet.Cifar10, Cifar10.ReadFolder(folder)),
            "svhn" => new(name, "SVHN", PaperSet.Svhn, Svhn.ReadFolder(folder)),
            _ => throw new ArgumentException($"'{name}' is not one of {string.Join(", ", Names)}."),
        };
        return quick
            ? task with { Images = task.Images with { Train = task.Images.Train.Take(2048), Test = task.Images.Test.Take(512) } }
            : task;
    }
}

internal enum PaperSet
{
    Mnist,
    Cifar10,
    Svhn,
}
