using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>The saved form of a <see cref="NetworkModel"/>. docs/formats.md describes it; a change needs a new version.</summary>
internal static class NetworkFormat
{
    private const uint Version = 1;
    private const int HeaderLength = 16;

    /// <summary>Four integers, the output's offset and scale, and the largest definition, input scaling and parameters.</summary>
    private const int MostBodyLength = 24 + NetworkDefinition.MaximumLength + (sizeof(float) * ((2 * NetworkLimits.LayerValues) + NetworkLimits.Parameters));

    private static ReadOnlySpan<byte> Signature => "SNVRGNET"u8;

    public static void Write(BinaryWriter writer, NetworkModel model) => writer.Write(ToBytes(model));

    public static byte[] ToBytes(NetworkModel model)
    {
        var architecture = model.Architecture;
        byte[] definition = Encoding.ASCII.GetBytes(architecture.Network.Definition);
        int bodyLength = 16 + definition.Length + (sizeof(float) * FloatCount(architecture));
        byte[] file = new byte[HeaderLength + bodyLength + SHA256.HashSizeInBytes];

        using var writer = new BinaryWriter(new MemoryStream(file));
        writer.Write(Signature);
        writer.Write(Version);
        writer.Write(bodyLength);
        writer.Write((int)model.Task);
        writer.Write(architecture.InputWidth);
        writer.Write(architecture.Outputs);
        writer.Write(definition.Length);
        writer.Write(definition);
        WriteFloats(writer, [model.OutputOffset, model.OutputScale]);
        WriteFloats(writer, model.InputOffsets);
        WriteFloats(writer, model.InputScales);
        WriteFloats(writer, model.Parameters);
        writer.Write(SHA256.HashData(file.AsSpan(0, HeaderLength + bodyLength)));
        return file;
    }

    /// <summary>Reads one model and nothing after it. Throws <see cref="InvalidDataException"/> if it is damaged or newer.</summary>
    public static NetworkModel Read(BinaryReader reader)
    {
        using var file = new MemoryStream();
        Append(reader, file, HeaderLength);
        Append(reader, file, BodyLength(file.GetBuffer()) + SHA256.HashSizeInBytes);

        int end = (int)file.Length - SHA256.HashSizeInBytes;
        byte[] bytes = file.GetBuffer();
        if (!SHA256.HashData(bytes.AsSpan(0, end)).AsSpan().SequenceEqual(bytes.AsSpan(end, SHA256.HashSizeInBytes)))
            throw Damaged("its checksum does not match");

        try
        {
            using var body = new BinaryReader(new MemoryStream(bytes, HeaderLength, end - HeaderLength));
            return ReadBody(body);
        }
        catch (Exception error) when (error is ArgumentException or EndOfStreamException)
        {
            throw Damaged($"it does not describe a valid network ({error.Message})", error);
        }
    }

    /// <summary>Reads a model that fills <paramref name="bytes"/>.</summary>
    public static NetworkModel FromBytes(byte[] bytes)
    {
        using var reader = new BinaryReader(new MemoryStream(bytes));
        var model = Read(reader);
        return reader.BaseStream.Position == bytes.Length ? model : throw Damaged("other data follows it");
    }

    private static int BodyLength(ReadOnlySpan<byte> header)
    {
        if (!header.StartsWith(Signature))
            throw new InvalidDataException("This is not a saved SNVRG network: it does not start with the signature of one.");
        uint version = BinaryPrimitives.ReadUInt32LittleEndian(header[8..]);
        if (version > Version)
            throw new InvalidDataException(FormattableString.Invariant($"The saved network has format version {version}, and this release reads up to {Version}. Update Microsoft.ML.Snvrg to load it."));
        int length = BinaryPrimitives.ReadInt32LittleEndian(header[12..]);
        return version > 0 && length is > 0 and <= MostBodyLength ? length : throw Damaged("its header is impossible");
    }

    private static NetworkModel ReadBody(BinaryReader body)
    {
        var task = (LearningTask)body.ReadInt32();
        int inputs = body.ReadInt32(), outputs = body.ReadInt32(), definitionLength = body.ReadInt32();
        if (definitionLength is < 0 or > NetworkDefinition.MaximumLength)
            throw Damaged("the length of its definition is impossible");

        var architecture = new Architecture(new Network(Encoding.ASCII.GetString(body.ReadBytes(definitionLength))), inputs, outputs);
        if (body.BaseStream.Length - body.BaseStream.Position != sizeof(float) * FloatCount(architecture))
            throw Damaged("its length does not fit its layers");

        float outputOffset = body.ReadSingle(), outputScale = body.ReadSingle();
        float[] offsets = ReadFloats(body, inputs), scales = ReadFloats(body, inputs);
        return new NetworkModel(task, architecture, ReadFloats(body, architecture.ParameterCount), offsets, scales, outputOffset, outputScale);
    }

    private static int FloatCount(Architecture architecture) => 2 + (2 * architecture.InputWidth) + architecture.ParameterCount;

    /// <summary>Copies in pieces, so that memory follows the bytes that are there and not the length that they claim.</summary>
    private static void Append(BinaryReader reader, MemoryStream file, int count)
    {
        byte[] piece = new byte[Math.Min(count, 1 << 16)];
        while (count > 0)
        {
            int read = reader.Read(piece, 0, Math.Min(count, piece.Length));
            if (read == 0)
                throw Damaged("it ends too soon");
            file.Write(piece, 0, read);
            count -= read;
        }
    }

    private static void WriteFloats(BinaryWriter writer, ReadOnlySpan<float> values)
    {
        foreach (float value in values)
            writer.Write(value);
    }

    private static float[] ReadFloats(BinaryReader reader, int count)
    {
        float[] values = new float[count];
        foreach (ref float value in values.AsSpan())
            value = reader.ReadSingle();
        return values;
    }

    private static InvalidDataException Damaged(string reason, Exception? cause = null) =>
        new($"The saved network is damaged: {reason}. Restore it from a copy, or train it again.", cause);
}
