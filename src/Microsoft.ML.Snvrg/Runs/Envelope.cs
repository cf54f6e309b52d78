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
/// <param name="latestVersion">The version that is written. Every version from 1 up to it is read.</param>
/// <param name="content">What such a file holds, with its article.</param>
internal sealed class Envelope(string signature, int latestVersion, string content)
{
    private readonly byte[] _signature = Encoding.ASCII.GetBytes(signature);

    public int HeaderLength => _signature.Length + sizeof(int);

    /// <summary>The whole file for the body that <paramref name="write"/> writes.</summary>
    public ReadOnlyMemory<byte> Seal(Action<StateWriter> write)
    {
        var writer = new StateWriter();
        writer.WriteItems<byte>(_signature);
        writer.Write(latestVersion);
        write(writer);
        writer.WriteItems<byte>(SHA256.HashData(writer.Bytes.Span));
        return writer.Bytes;
    }

    /// <summary>Checks a whole file, and returns a reader of its body that knows the file's version.</summary>
    public StateReader Open(ReadOnlyMemory<byte> file)
    {
        StateReader.Expect(file.Length >= HeaderLength + SHA256.HashSizeInBytes, "it ends too soon");
        int version = CheckHeader(file.Span);
        var covered = file[..^SHA256.HashSizeInBytes];
        StateReader.Expect(file.Span.EndsWith(SHA256.HashData(covered.Span)), "its checksum does not match, so it is damaged or cut short");
        return new StateReader(covered[HeaderLength..], version);
    }

    /// <summary>Checks the start of a file, so that a foreign one need not be read whole, and returns its version.</summary>
    public int CheckHeader(ReadOnlySpan<byte> start)
    {
        StateReader.Expect(start.Length >= HeaderLength && start.StartsWith(_signature), $"it is not {content}, or is cut short");
        int version = BinaryPrimitives.ReadInt32LittleEndian(start[_signature.Length..]);
        StateReader.Expect(version >= 1, "its format version is impossible, so it is damaged");
        StateReader.Expect(
            version <= latestVersion,
            Invariant($"it has format version {version}, and this release reads up to version {latestVersion}. A newer Microsoft.ML.Snvrg may read it"));
        return version;
    }
}
