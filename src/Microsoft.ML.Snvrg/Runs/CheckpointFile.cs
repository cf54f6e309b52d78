using System.Text;
using System.Text.Json;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// The file of a checkpoint, which docs/formats.md describes. The state inside is the same on every rank, so rank 0
/// alone touches the file. It is written and read in chunks, so it may be of any length and is never in memory whole.
/// </summary>
internal sealed class CheckpointFile(
    string path, SnvrgOptions options, string settings, byte[] dataHash, Workspace workspace, Action<string> warn)
{
    // The wait for a file that another program holds doubles each time, to 1.3 s in all. Chosen by hand.
    private const int MaxRetries = 7;
    private const int FirstWaitMilliseconds = 10;

    // A flush cannot be cancelled, so none may have much to write: this is a sixth of a second at 100 MB/s. Chosen by hand.
    private const int MaxUnflushedBytes = 1 << 24;

    private static readonly Envelope Envelope = new("SNVRGCKP", latestVersion: 3, "an SNVRG checkpoint");

    private bool _lastSaveFailed;

    private string Draft => path + ".tmp";

    private ICluster Cluster => workspace.Cluster;

    /// <summary>
    /// Whether there is a checkpoint whose run began with version 1 or 2. A file that cannot be read is left for
    /// <see cref="TryLoad"/> to explain. Collective.
    /// </summary>
    public static bool IsOfEarlierRun(string? path, ICluster cluster)
    {
        Span<double> isEarlier = [0];
        try
        {
            using var file = cluster.Rank == 0 && File.Exists(path) ? File.OpenRead(path) : null;
            isEarlier[0] = file is not null
                && (Envelope.VersionOf(file) < 3 || ReadSettings(file).Contains(RunIdentity.EarlierRun, StringComparison.Ordinal)) ? 1 : 0;
        }
        catch (Exception error) when (error is InvalidDataException || IsFileError(error))
        {
        }

        cluster.Max(isEarlier);
        return isEarlier[0] > 0;
    }

    /// <summary>
    /// Hands the saved state to <paramref name="restore"/> if there is a file, and refuses a path that cannot be written. Collective.
    /// </summary>
    public bool TryLoad(Action<StateReader> restore)
    {
        bool found;
        try
        {
            found = Load(restore);
        }
        catch (Exception error) when (error is InvalidDataException or JsonException or EndOfStreamException)
        {
            throw new InvalidDataException(
                $"The checkpoint '{path}' cannot be read: {Reason(error)}. It was left as it is; delete it to start afresh.", error);
        }

        if (Cluster.Rank == 0)
            RequireWritable();
        return found;
    }

    /// <summary>
    /// Replaces the file in one step, so that a kill at any moment leaves the old checkpoint or the new one. A failure
    /// is only a warning, since ending the run would lose the very work that a checkpoint is there to keep.
    /// </summary>
    public void Save(Action<StateWriter> write)
    {
        if (Cluster.Rank != 0)
            return;

        try
        {
            Replace(write);
            _lastSaveFailed = false;
        }
        catch (Exception error) when (IsFileError(error))
        {
            if (!_lastSaveFailed)
                warn(
                    $"The checkpoint '{path}' cannot be written: {Reason(error)}. Training goes on and will try again. "
                    + "An earlier checkpoint there is left as it is.");
            _lastSaveFailed = true;
        }
    }

    private static string ReadSettings(Stream afterHeader)
    {
        using var reader = new BinaryReader(afterHeader, Encoding.UTF8, leaveOpen: true);
        return Encoding.UTF8.GetString(reader.ReadBytes((int)Math.Clamp(reader.ReadInt32(), 0, afterHeader.Length)));
    }

    private static string Reason(Exception error) => error.Message.TrimEnd('.');

    private static bool IsFileError(Exception error) => error is IOException or UnauthorizedAccessException;

    /// <summary>Whether another program, such as a virus scanner or a backup, has the file open.</summary>
    private static bool IsHeld(Exception error)
    {
        const int SharingViolation = unchecked((int)0x80070020);
        const int LockViolation = unchecked((int)0x80070021);
        int wouldBlock = OperatingSystem.IsLinux() ? 11 : 35;

        // Windows denies access to a move over an open file.
        return OperatingSystem.IsWindows()
            ? error is UnauthorizedAccessException or IOException { HResult: SharingViolation or LockViolation }
            : error is IOException && error.HResult == wouldBlock;
    }

    private bool Load(Action<StateReader> restore)
    {
        using var file = Cluster.Rank == 0 && File.Exists(path) ? WhenFree(() => File.OpenRead(path)) : null;
        var (version, length) = file is null ? default : Envelope.Open(file, workspace.Poll);
        Span<double> header = [version, length];
        Cluster.Sum(header);
        if (header[0] == 0)
            return false;

        // Every rank reads the same things in the same order, so all ask for the next chunk together.
        var reader = new StateReader(() => Cluster.Exchange(ReadChunk(file))[0], (long)header[1], (int)header[0]);
        if (RunIdentity.FirstDifference(
            settings, RunIdentity.Migrate(reader.ReadText(), reader.Version, settings, options)) is { } difference)
            throw Foreign($"other settings: {difference.Name} was {difference.Theirs}, and is now {difference.Ours}");
        if (!reader.ReadArray<byte>().AsSpan().SequenceEqual(dataHash))
            throw Foreign("other data: the training rows, their order, the validation set or the starting model differ");
        restore(reader);
        return true;
    }

    private byte[] ReadChunk(FileStream? file)
    {
        workspace.Poll();
        byte[] chunk = new byte[file is null ? 0 : Math.Min(StateWriter.ChunkBytes, file.Length - file.Position)];
        file?.ReadExactly(chunk);
        return chunk;
    }

    private void RequireWritable()
    {
        try
        {
            Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path)) ?? path);
            if (Directory.Exists(path))
                throw new IOException("it is a folder");
            if (OperatingSystem.IsWindows() && new FileInfo(path) is { Exists: true, IsReadOnly: true })
                throw new IOException("it is read-only");
            WhenFree(() => File.Create(Draft, 1, FileOptions.DeleteOnClose)).Dispose();
        }
        catch (Exception error) when (IsFileError(error))
        {
            throw new IOException(
                $"The checkpoint '{path}' cannot be written: {Reason(error)}. "
                + "Set CheckpointPath to a file in a folder that this program may write to.", error);
        }
    }

    private void Replace(Action<StateWriter> write)
    {
        var file = WhenFree(() => File.Create(Draft));
        try
        {
            using (file)
                Write(file, write);
            WhenFree(() => File.Move(Draft, path, overwrite: true));
        }
        catch
        {
            DeleteDraft();
            throw;
        }
    }

    private void Write(FileStream file, Action<StateWriter> write)
    {
        long flushed = 0;
        void WriteBody(StateWriter writer)
        {
            writer.WriteText(settings);
            writer.WriteArray<byte>(dataHash);
            write(writer);
        }

        Envelope.Seal(WriteBody, bytes =>
        {
            file.Write(bytes);
            if (file.Position - flushed < MaxUnflushedBytes)
                return;
            file.Flush(flushToDisk: true);
            flushed = file.Position;
            workspace.Poll();
        });
        file.Flush(flushToDisk: true);
    }

    private void DeleteDraft()
    {
        try
        {
            File.Delete(Draft);
        }
        catch (Exception error) when (IsFileError(error))
        {
            // The next checkpoint writes over it.
        }
    }

    private void WhenFree(Action use) => WhenFree(() =>
    {
        use();
        return true;
    });

    /// <summary>Tries again while another program holds the file, unless that has already outlasted a whole wait.</summary>
    private T WhenFree<T>(Func<T> use)
    {
        for (int retry = 0; ; retry++)
        {
            try
            {
                return use();
            }
            catch (Exception error) when (IsHeld(error) && retry < MaxRetries && !_lastSaveFailed)
            {
                for (int slice = 0; slice < 1 << retry; slice++)
                {
                    Thread.Sleep(FirstWaitMilliseconds);
                    workspace.Poll();
                }
            }
        }
    }

    private InvalidOperationException Foreign(string origin) =>
        new($"The checkpoint '{path}' comes from {origin}. It was left as it is; delete it, or change CheckpointPath, to start afresh.");
}
