namespace Microsoft.ML.Snvrg.Tests.Support;

/// <summary>A path in a folder of its own, which goes with it.</summary>
internal sealed class ScratchFile : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("snvrg-");

    public string Path => System.IO.Path.Combine(_folder.FullName, "file");

    public void Dispose() => _folder.Delete(recursive: true);
}
