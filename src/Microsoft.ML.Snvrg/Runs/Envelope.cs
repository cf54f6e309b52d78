using System.Buffers;
using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// What every saved format has around its body:
/// <code>
/// signature in ASCII, int32 version, body, SHA-256 of all before it
/// </code>
/// A refusal is an <see cref="InvalidDataException"/> with a clause, which the caller puts into a sentence that names the file.
/// </summary>
/// <param name="signature">The first bytes.</param>
/// <param name="latestVersion">The version that is written by default. Every version from 1 up to it is read.</param>
/// <param name="content">What such a file holds, with its article.</param>
internal sealed class Envelope(string signature, int latestVersion, string content)
{
    private readonly byte[] _signature = Encoding.ASCII.GetBytes(signature);

    private int HeaderLength => _signature.Length + sizeof(int);

    /// <summary>The whole file for the body that <paramref name="write"/> writes.</summary>
    public ReadOnlyMemory<byte> Seal(Action<StateWriter> write, int? version = null)
    {
        var file = new ArrayBufferWriter<byte>();
        Seal(write, bytes => file.Write(bytes), version);
        return file.WrittenMemory;
    }

    /// <summary>Hands the file to <paramref name="sink"/> as it is written, so that it may be of any length.</summary>
    public void Seal(Action<StateWriter> write, Action<ReadOnlySpan<byte>> sink, int? version = null)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        var writer = new StateWriter(bytes =>
        {
            hash.AppendData(bytes);
            sink(bytes);
        });
        writer.WriteItems<byte>(_signature);
        writer.Write(version ?? latestVersion);
        write(writer);
        sink(hash.GetHashAndReset());
    }

    /// <summary>Checks a whole file, and returns a reader of its body that knows the file's version.</summary>
    public StateReader Open(ReadOnlyMemory<byte> file)
    {
        StateReader.Expect(file.Length >= HeaderLength + SHA256.HashSizeInBytes, "it ends too soon");
        int version = CheckHeader(file.Span);
        var covered = file[..^SHA256.HashSizeInBytes];
        CheckSum(file.Span[covered.Length..], SHA256.HashData(covered.Span));
        return new StateReader(covered[HeaderLength..], version);
    }

    /// <summary>Checks a file of any length, a chunk at a time, and leaves it at the start of its body.</summary>
    public (int Version, long BodyLength) Open(Stream file, Action poll)
    {
        using var reader = new BinaryReader(file, Encoding.ASCII, leaveOpen: true);
        int version = CheckHeader(reader.ReadBytes(HeaderLength));
        long covered = file.Length - SHA256.HashSizeInBytes;
        StateReader.Expect(covered >= HeaderLength, "it ends too soon");

        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        byte[] buffer = new byte[Math.Min(covered, StateWriter.ChunkBytes)];
        for (file.Position = 0; file.Position < covered;)
        {
            poll();
            var chunk = buffer.AsSpan(0, (int)Math.Min(buffer.Length, covered - file.Position));
            file.ReadExactly(chunk);
            hash.AppendData(chunk);
        }

        CheckSum(reader.ReadBytes(SHA256.HashSizeInBytes), hash.GetHashAndReset());
        file.Position = HeaderLength;
        return (version, covered - HeaderLength);
    }

    /// <summary>The version that a file claims, with no other check of it.</summary>
    public int VersionOf(Stream file)
    {
        using var reader = new BinaryReader(file, Encoding.ASCII, leaveOpen: true);
        return CheckHeader(reader.ReadBytes(HeaderLength));
    }

    private static void CheckSum(ReadOnlySpan<byte> stored, ReadOnlySpan<byte> computed) =>
        StateReader.Expect(stored.SequenceEqual(computed), "its checksum does not match, so it is damaged or cut short");

    /// <summary>Checks the start of a file, so that a foreign one need not be read whole, and returns its version.</summary>
    private int CheckHeader(ReadOnlySpan<byte> start)
    {
        StateReader.Expect(start.Length >= HeaderLength && start.StartsWith(_signature), $"it is not {content}, or is cut short");
        int version = BinaryPrimitives.ReadInt32LittleEndian(start[_signature.Length..]);
        StateReader.Expect(version >= 1, "its format version is impossible, so it is damaged");
        StateReader.Expect(
            version <= latestVersion,
            Invariant($"it has format version {version}, and this release reads up to version {latestVersion}. ")
            + "A newer Microsoft.ML.Snvrg may read it");
        return version;
    }
}
