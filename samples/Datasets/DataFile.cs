using System.IO.Compression;

namespace Samples.Datasets;

/// <summary>Opens data files, gzipped or not, and names the file in whatever goes wrong with it.</summary>
public static class DataFile
{
    /// <summary>Whether the file is there, under this name or with ".gz" added.</summary>
    public static bool Exists(string path) => File.Exists(path) || File.Exists(path + ".gz");

    /// <summary>Hands the decompressed content of <paramref name="path"/>, or of that name with ".gz" added, to a parser.</summary>
    /// <exception cref="FileNotFoundException">There is no such file.</exception>
    /// <exception cref="InvalidDataException">The file is damaged.</exception>
    public static T Read<T>(string path, Func<Stream, T> parse)
    {
        if (!Exists(path))
            throw new FileNotFoundException($"There is no file '{path}'.", path);
        if (!File.Exists(path))
            path += ".gz";

        try
        {
            using FileStream file = File.OpenRead(path);
            using Stream content = IsGzip(file) ? Decompress(file) : file;
            return parse(content);
        }
        catch (EndOfStreamException e)
        {
            throw new InvalidDataException($"Cannot read '{path}': it ends too soon.", e);
        }
        catch (Exception e) when (e is InvalidDataException or FormatException or OverflowException)
        {
            throw new InvalidDataException($"Cannot read '{path}': {e.Message.Split('\n')[0].Trim()}", e);
        }
    }

    /// <summary>All that is left of a stream.</summary>
    public static byte[] ReadToEnd(Stream stream)
    {
        using var copy = new MemoryStream();
        stream.CopyTo(copy);
        return copy.ToArray();
    }

    private static bool IsGzip(FileStream file)
    {
        bool gzip = file.ReadByte() == 0x1f && file.ReadByte() == 0x8b;
        file.Position = 0;
        return gzip;
    }

    // GZipStream reads a file that was cut short as a shorter file, with no error. But it reads on into a second
    // gzip stream after a whole one, so a marker appended in that form comes out if and only if the file is whole.
    private static MemoryStream Decompress(FileStream file)
    {
        ReadOnlySpan<byte> marker = "the end of a whole gzip file"u8;
        using var packed = new MemoryStream();
        file.CopyTo(packed);
        using (var appender = new GZipStream(packed, CompressionLevel.Fastest, leaveOpen: true))
            appender.Write(marker);
        packed.Position = 0;

        var content = new MemoryStream();
        try
        {
            using var gzip = new GZipStream(packed, CompressionMode.Decompress);
            gzip.CopyTo(content);
        }
        catch (InvalidDataException)
        {
            content.SetLength(0);
        }

        if (!content.GetBuffer().AsSpan(0, (int)content.Length).EndsWith(marker))
            throw new InvalidDataException("the gzip file is damaged or was cut short.");
        content.SetLength(content.Length - marker.Length);
        content.Position = 0;
        return content;
    }
}
