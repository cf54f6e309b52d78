using System.Buffers;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// Vectors that a run keeps only for its checkpoint. The first few megabytes stay in memory and the rest go to a
/// temporary file, so that memory does not grow with their number.
/// </summary>
/// <param name="folder">Where the file goes.</param>
/// <param name="poll">Called before each chunk. It may throw.</param>
/// <param name="warn">Told once if the file cannot be written. Later vectors then stay in memory.</param>
internal sealed class VectorStore(string folder, Action poll, Action<string> warn) : IDisposable
{
    /// <summary>As much as a checkpoint's own buffer, so that a small model needs no file.</summary>
    private const int MaxBytesInMemory = StateWriter.ChunkBytes;

    private const int ChunkValues = StateWriter.ChunkBytes / sizeof(float);

    private SpillFile? _file;
    private long _bytesInMemory;
    private bool _fileHasFailed;

    /// <summary>Stores a vector, which must not change afterwards.</summary>
    public StoredVector Add(float[] vector)
    {
        long bytes = (long)sizeof(float) * vector.Length;
        if (_bytesInMemory + bytes > MaxBytesInMemory && !_fileHasFailed && TryAppend(vector) is { } position)
            return new StoredVector(vector.Length, InMemory: null, position);

        _bytesInMemory += bytes;
        return new StoredVector(vector.Length, vector, Position: 0);
    }

    public float[] Read(StoredVector stored)
    {
        if (stored.InMemory is { } held)
            return held;

        float[] vector = GC.AllocateUninitializedArray<float>(stored.Length);
        for (int start = 0; start < vector.Length; start += ChunkValues)
            ReadChunk(stored, start, vector.AsSpan(start));
        return vector;
    }

    /// <summary>Writes the vector as <see cref="StateWriter.WriteArray"/> would, without bringing it into memory whole.</summary>
    public void WriteTo(StateWriter writer, StoredVector stored)
    {
        if (stored.InMemory is { } held)
        {
            writer.WriteArray<float>(held);
            return;
        }

        writer.Write(stored.Length);
        float[] buffer = ArrayPool<float>.Shared.Rent(Math.Min(stored.Length, ChunkValues));
        for (int start = 0; start < stored.Length; start += ChunkValues)
            writer.WriteItems<float>(ReadChunk(stored, start, buffer));
        ArrayPool<float>.Shared.Return(buffer);
    }

    public void Dispose() => _file?.Dispose();

    private Span<float> ReadChunk(StoredVector stored, int start, Span<float> destination)
    {
        poll();
        var chunk = destination[..Math.Min(ChunkValues, stored.Length - start)];
        _file!.Read(MemoryMarshal.AsBytes(chunk), stored.Position + ((long)sizeof(float) * start));
        return chunk;
    }

    /// <summary>Returns the vector's position in the file, or null if it cannot be written.</summary>
    private long? TryAppend(float[] vector)
    {
        try
        {
            _file ??= SpillFile.Create(folder);
            long position = _file.Length;
            for (int start = 0; start < vector.Length; start += ChunkValues)
            {
                poll();
                _file.Write(MemoryMarshal.AsBytes(vector.AsSpan(start, Math.Min(ChunkValues, vector.Length - start))), _file.Length);
            }

            return position;
        }
        catch (IOException error)
        {
            _fileHasFailed = true;
            warn($"The weights that the checkpoint needs cannot be kept in a temporary file in '{folder}': "
                + $"{error.GetBaseException().Message.TrimEnd('.')}. "
                + "They stay in memory, beyond MemoryBudgetInBytes. To avoid that, set MLContext.TempFilePath to a folder with room.");
            return null;
        }
    }
}

/// <summary>Where a <see cref="VectorStore"/> has put a vector: in memory, or else at a position in its file.</summary>
internal readonly record struct StoredVector(int Length, float[]? InMemory, long Position);
