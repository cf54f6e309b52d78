namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>
/// A file that appears whole on <see cref="Commit"/>, or not at all. Until then an older file of its name stays as it was.
/// </summary>
internal sealed class OutputFile : IDisposable
{
    private readonly string _path;
    private readonly FileStream _stream;

    public OutputFile(string path)
    {
        _path = Resolve(path);
        if (Directory.Exists(_path) || Path.EndsInDirectorySeparator(path) || _path.StartsWith("/dev/", StringComparison.Ordinal)
            || _path.StartsWith("/proc/", StringComparison.Ordinal))
            throw new ArgumentException($"'{path}' is a folder or a device, where the name of a file to write is needed.");

        // Beside its destination, since only within one volume is a move a single step.
        string folder = Directory.CreateDirectory(Path.GetDirectoryName(_path)!).FullName;
        _stream = new FileStream(Path.Combine(folder, $".{Path.GetRandomFileName()}.partial"), FileMode.CreateNew, FileAccess.Write);
    }

    public Stream Stream => _stream;

    /// <summary>The full path, past a symbolic link.</summary>
    public static string Resolve(string path) =>
        new FileInfo(path).LinkTarget is null ? Path.GetFullPath(path) : File.ResolveLinkTarget(path, returnFinalTarget: true)!.FullName;

    public void Commit()
    {
        _stream.Dispose();
        File.Move(_stream.Name, _path, overwrite: true);
    }

    public void Dispose()
    {
        try
        {
            _stream.Dispose();
        }
        finally
        {
            File.Delete(_stream.Name);
        }
    }
}
