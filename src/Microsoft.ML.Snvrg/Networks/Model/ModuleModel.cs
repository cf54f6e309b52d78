using System.Security.Cryptography;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A trained TorchSharp module with its scaling. docs/formats.md describes its saved form; a change needs a new version.</summary>
internal sealed record ModuleModel(LearningTask Task, SavedModule Module, Scaling Scaling)
{
    private const ulong Signature = 0x444F4D_4752564E53; // "SNVRGMOD"
    private const int Version = 1;

    /// <summary>Throws <see cref="InvalidDataException"/> if the bytes are damaged or newer. It creates no module.</summary>
    public static ModuleModel FromBytes(byte[] bytes)
    {
        try
        {
            var reader = new StateReader(bytes.AsMemory(0, Math.Max(0, bytes.Length - SHA256.HashSizeInBytes)));
            StateReader.Expect(reader.Read<ulong>() == Signature, "it does not start with the signature of one");
            int version = reader.Read<int>();
            StateReader.Expect(version == Version, FormattableString.Invariant($"it has format version {version}, and this release reads version {Version}. A newer Microsoft.ML.Snvrg may read it"));
            StateReader.Expect(SHA256.HashData(bytes.AsSpan(..^SHA256.HashSizeInBytes)).AsSpan().SequenceEqual(bytes.AsSpan(^SHA256.HashSizeInBytes)), "it is damaged or cut short");
            return ReadBody(reader);
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"The saved module cannot be read: {error.Message}.", error);
        }
    }

    public byte[] ToBytes()
    {
        var writer = new StateWriter();
        writer.Write(Signature);
        foreach (int value in (ReadOnlySpan<int>)[Version, (int)Task, Module.Width, Module.Outputs])
            writer.Write(value);
        writer.Write(Scaling.OutputOffset);
        writer.Write(Scaling.OutputScale);
        writer.WriteArray<float>(Scaling.InputOffsets);
        writer.WriteArray<float>(Scaling.InputScales);
        writer.WriteText(Module.Factory);
        writer.WriteArray(Module.State.Span);
        return [.. writer.Bytes, .. SHA256.HashData(writer.Bytes)];
    }

    private static ModuleModel ReadBody(StateReader reader)
    {
        var (task, width, outputs) = ((LearningTask)reader.Read<int>(), reader.Read<int>(), reader.Read<int>());
        var (outputOffset, outputScale) = (reader.Read<float>(), reader.Read<float>());
        StateReader.Expect(
            Enum.IsDefined(task) && width > 0 && outputs > 0 && outputs <= (task == LearningTask.Multiclass ? Limits.Classes : 1) && float.IsFinite(outputOffset) && float.IsFinite(outputScale),
            "its task, sizes or scaling are impossible");
        var scaling = new Scaling(reader.ReadVector(width), reader.ReadVector(width), outputOffset, outputScale);
        return new ModuleModel(task, new SavedModule(reader.ReadText(), width, outputs, reader.ReadArray<byte>()), scaling);
    }
}
