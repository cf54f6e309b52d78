namespace Microsoft.ML.Snvrg.Engines;

/// <summary>Finds the Torch engine at run time.</summary>
internal static class TorchPackage
{
    private const string Name = "Microsoft.ML.Snvrg.Torch";

    /// <summary>Returns the package, or throws an error that names it.</summary>
    /// <param name="neededBy">What asks for it, to open the error's sentence.</param>
    public static ITorchPackage Load(string neededBy) =>
        Type.GetType($"{Name}.TorchEngines, {Name}") is { } type
            ? (ITorchPackage)Activator.CreateInstance(type)!
            : throw new InvalidOperationException(
                $"{neededBy} needs the package {Name}, and a libtorch package such as TorchSharp-cpu or TorchSharp-cuda-linux. "
                + "Add both to the program.");
}
