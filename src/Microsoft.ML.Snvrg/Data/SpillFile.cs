using Microsoft.Win32.SafeHandles;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// The temporary file behind rows that exceed the memory budget. It is read and written by position, not mapped,
/// so that a full disk is an exception rather than a bus error.
/// </summary>
internal sealed class SpillFile(SafeFileHandle handle, string directory) : IDisposable
{
    public long Length { get; private set; }

    public static SpillFile Create(string directory)
    {
        string path = Path.Combine(directory, $"snvrg-{Guid.NewGuid():N}.rows");
        try
        {
            var file = File.OpenHandle(path, FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None, FileOptions.DeleteOnClose);

            // Unix keeps an unlinked file for as long as it is open, so not even a killed process leaves it behind.
            if (!OperatingSystem.IsWindows())
                File.Delete(path);
            return new SpillFile(file, directory);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw CannotWrite(directory, error);
        }
    }

    public void Write(ReadOnlySpan<byte> bytes, long position)
    {
        try
        {
            RandomAccess.Write(handle, bytes, position);
            Length = Math.Max(Length, position + bytes.Length);
        }
        catch (IOException error)
        {
            throw CannotWrite(directory, error);
        }
    }

    public void Read(Span<byte> bytes, long position)
    {
        while (!bytes.IsEmpty)
        {
            int read = RandomAccess.Read(handle, bytes, position);
            if (read == 0)
                throw new EndOfStreamException($"The temporary file of training rows in '{directory}' was cut short.");
            bytes = bytes[read..];
            position += read;
        }
    }

    public void Dispose() => handle.Dispose();

    private static IOException CannotWrite(string directory, Exception cause) => new(
        $"The training rows exceed the memory budget, and could not be written to a temporary file in '{directory}': "
        + $"{cause.Message.TrimEnd('.')}. " +
        "Free some disk space, set MLContext.TempFilePath to a folder on a larger disk, or raise MemoryBudgetInBytes.",
        cause);
}
