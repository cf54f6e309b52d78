using System.IO.Compression;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Checks a zip file's entries against their CRC-32, which .NET stores and does not check.</summary>
internal static class Checksums
{
    // The zip format's polynomial, with its bits reversed.
    private const uint Polynomial = 0xedb88320;

    private const string NamesTag = "snvrg names ";

    private static readonly uint[] Table = [.. Enumerable.Range(0, 256).Select(value =>
        Enumerable.Range(0, 8).Aggregate((uint)value, (crc, _) => (crc >> 1) ^ ((crc & 1) * Polynomial)))];

    public static void Verify(ZipArchive zip, string path)
    {
        byte[] buffer = new byte[1 << 16];
        foreach (ZipArchiveEntry entry in zip.Entries)
        {
            using Stream content = entry.Open();
            uint crc = uint.MaxValue;
            for (int count; (count = content.Read(buffer)) > 0;)
            {
                for (int i = 0; i < count; i++)
                    crc = Table[(byte)crc ^ buffer[i]] ^ (crc >> 8);
            }

            if (~crc != entry.Crc32)
                throw new InvalidDataException($"A checksum in '{path}' is wrong. Copy the file again, or train again.");
        }

        // The format has no checksum of the names, and ML.NET takes an entry that it cannot find for one that was left out.
        if (zip.Comment.StartsWith(NamesTag, StringComparison.Ordinal) && zip.Comment != OfNames(zip))
            throw new InvalidDataException($"The list of the parts of '{path}' is wrong. Copy the file again, or train again.");
    }

    /// <summary>What a model's zip file has as its comment.</summary>
    public static string OfNames(ZipArchive zip) => NamesTag + zip.Entries.SelectMany(entry => entry.FullName)
        .Aggregate(uint.MaxValue, (crc, letter) => Table[(byte)crc ^ (byte)letter] ^ (crc >> 8)).ToString("x8", null);
}
