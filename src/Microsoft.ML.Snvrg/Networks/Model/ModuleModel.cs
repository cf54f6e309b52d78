using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A trained TorchSharp module with its scaling. docs/formats.md describes its saved form; a change needs a new version.</summary>
internal sealed record ModuleModel(LearningTask Task, SavedModule Module, Scaling Scaling)
{
    private static readonly Envelope Envelope = new("SNVRGMOD", latestVersion: 3, "a saved SNVRG module");

    /// <summary>The earliest that can hold the model. A checkpoint knows its starting model by the hash of these bytes.</summary>
    private int Version => Scaling.FormatVersion;

    /// <summary>Throws <see cref="InvalidDataException"/> if the bytes are damaged or newer. It creates no module.</summary>
    public static ModuleModel FromBytes(byte[] bytes)
    {
        try
        {
            return ReadBody(Envelope.Open(bytes));
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"The saved module cannot be read: {error.Message}.", error);
        }
    }

    public byte[] ToBytes() => Envelope.Seal(writer =>
    {
        writer.WriteItems([Scaling.TaskCode(Task), Module.Width, Module.Outputs]);
        Scaling.Write(writer, Version);
        writer.WriteText(Module.Factory);
        writer.WriteArray(Module.State.Span);
    }, Version).ToArray();

    private static ModuleModel ReadBody(StateReader reader)
    {
        var (task, hasLogLink) = Scaling.ReadTask(reader);
        var width = reader.Read<int>();
        var outputs = reader.Read<int>();
        StateReader.Expect(
            Enum.IsDefined(task) && width > 0 && outputs > 0 && outputs <= (task == LearningTask.Multiclass ? Limits.Classes : 1),
            "its task or sizes are impossible");
        var scaling = Scaling.Read(reader, width) with { HasLogLink = hasLogLink };
        return new ModuleModel(task, new SavedModule(reader.ReadText(), width, outputs, reader.ReadArray<byte>()), scaling);
    }
}

/// <summary>A user's TorchSharp module as a model file holds it.</summary>
/// <param name="Factory">The factory's type and assembly name.</param>
/// <param name="Width">The number of features.</param>
/// <param name="Outputs">The number of scores.</param>
/// <param name="State">Every parameter and buffer, frozen ones included, in the Torch package's format.</param>
internal sealed record SavedModule(string Factory, int Width, int Outputs, ReadOnlyMemory<byte> State);
