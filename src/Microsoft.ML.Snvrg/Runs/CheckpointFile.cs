using System.Text.Json;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// The file of a checkpoint, which docs/formats.md describes. The state inside is the same on every rank, so rank 0
/// alone touches the file.
/// </summary>
internal sealed class CheckpointFile(string path, string settings, byte[] dataHash, ICluster cluster)
{
    private static readonly Envelope Envelope = new("SNVRGCKP", latestVersion: 1, "an SNVRG checkpoint");

    private string Draft => path + ".tmp";

    /// <summary>Hands the saved state to <paramref name="restore"/>, if there is a file. Collective.</summary>
    public bool TryLoad(Action<StateReader> restore)
    {
        try
        {
            byte[] bytes = cluster.Exchange(cluster.Rank == 0 ? ReadOrProbe() : [])[0];
            if (bytes.Length == 0)
                return false;

            var reader = Envelope.Open(bytes);
            if (RunIdentity.FirstDifference(settings, reader.ReadText()) is { } difference)
                throw Foreign($"other settings: {difference.Name} was {difference.Theirs}, and is now {difference.Ours}");
            if (!reader.ReadArray<byte>().AsSpan().SequenceEqual(dataHash))
                throw Foreign("other data: the training rows, their order, the validation set or the starting model differ");
            restore(reader);
            return true;
        }
        catch (Exception error) when (error is InvalidDataException or JsonException or EndOfStreamException)
        {
            throw new InvalidDataException($"The checkpoint '{path}' cannot be read: {error.Message.TrimEnd('.')}. It was left as it is; delete it to start afresh.", error);
        }
    }

    /// <summary>Replaces the file in one step, so that a kill at any moment leaves the old checkpoint or the new one.</summary>
    public void Save(Action<StateWriter> write)
    {
        if (cluster.Rank != 0)
            return;

        var bytes = Envelope.Seal(writer =>
        {
            writer.WriteText(settings);
            writer.WriteArray<byte>(dataHash);
            write(writer);
        });
        Writing(() =>
        {
            using (var file = File.Create(Draft))
            {
                file.Write(bytes.Span);
                file.Flush(flushToDisk: true);
            }

            File.Move(Draft, path, overwrite: true);
        });
    }

    private byte[] ReadOrProbe()
    {
        if (!File.Exists(path))
        {
            // A path that cannot be written is better found now than at the first checkpoint.
            Writing(() =>
            {
                if (Directory.Exists(path))
                    throw new IOException("it is a folder");
                Directory.CreateDirectory(Path.GetDirectoryName(Path.GetFullPath(path))!);
                File.Create(Draft, 1, FileOptions.DeleteOnClose).Dispose();
            });
            return [];
        }

        using var file = new BinaryReader(File.OpenRead(path));
        Envelope.CheckHeader(file.ReadBytes(Envelope.HeaderLength));
        StateReader.Expect(file.BaseStream.Length <= Array.MaxLength, "it is longer than any checkpoint");
        file.BaseStream.Position = 0;
        return file.ReadBytes((int)file.BaseStream.Length);
    }

    private void Writing(Action write)
    {
        try
        {
            write();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new IOException($"The checkpoint '{path}' cannot be written: {error.Message.TrimEnd('.')}. Free some disk space or change CheckpointPath.", error);
        }
    }

    private InvalidOperationException Foreign(string origin) =>
        new($"The checkpoint '{path}' comes from {origin}. It was left as it is; delete it, or change CheckpointPath, to start afresh.");
}
