namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>The folder that training writes to.</summary>
internal sealed class OutputFolder(string path)
{
    public string PathOf(string file) => Path.Combine(path, file);

    /// <summary>Makes the folder, and finds out now, and not after the training, whether these files can be written in it.</summary>
    public void Check(IEnumerable<string> files)
    {
        try
        {
            foreach (string file in files)
            {
                using var probe = new OutputFile(PathOf(file));
                probe.Stream.WriteByte(0);
                probe.Stream.Flush();
            }
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new IOException($"Cannot write to '{path}', so pass another --out. {e.Message}", e);
        }
    }

    /// <summary>No file replaces an older one until all are written, so that a model and its code stay a pair.</summary>
    public void Write(CancellationToken cancellation, params (string Name, Action<Stream> Write)[] contents)
    {
        List<OutputFile> files = [];
        try
        {
            foreach ((string file, Action<Stream> write) in contents)
            {
                files.Add(new OutputFile(PathOf(file)));
                write(files[^1].Stream);
            }

            cancellation.ThrowIfCancellationRequested();
            files.ForEach(file => file.Commit());
        }
        finally
        {
            files.ForEach(file => file.Dispose());
        }
    }
}
