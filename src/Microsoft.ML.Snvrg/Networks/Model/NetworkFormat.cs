using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>The saved form of a <see cref="NetworkModel"/>. docs/formats.md describes it; a change needs a new version.</summary>
internal static class NetworkFormat
{
    private static readonly Envelope Envelope = new("SNVRGNET", latestVersion: 3, "a saved SNVRG network");

    public static byte[] ToBytes(NetworkModel model)
    {
        int version = VersionFor(model);
        var body = new StateWriter();
        body.WriteItems([model.Scaling.TaskCode(model.Task), model.Architecture.InputWidth, model.Architecture.Outputs]);
        body.WriteText(model.Architecture.Network.Definition);
        body.WriteItems([model.Scaling.OutputOffset, model.Scaling.OutputScale]);
        body.WriteItems<float>(model.Scaling.InputOffsets);
        body.WriteItems<float>(model.Scaling.InputScales);
        if (version > 1)
            body.WriteArray<int>(model.Scaling.CompressedInputs);
        body.WriteItems(model.Parameters);
        return Envelope.Seal(writer => writer.WriteArray(body.Bytes.Span), version).ToArray();
    }

    /// <summary>Throws <see cref="InvalidDataException"/> if the bytes are damaged or newer.</summary>
    public static NetworkModel FromBytes(byte[] bytes)
    {
        try
        {
            return ReadBody(Envelope.Open(bytes));
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"The saved network cannot be read: {error.Message}.", error);
        }
        catch (ArgumentException error)
        {
            throw new InvalidDataException(
                $"The saved network is damaged: it does not describe a valid network ({error.Message}). "
                + "Restore it from a copy, or train it again.", error);
        }
    }

    /// <summary>The earliest that can hold the model. A checkpoint knows its starting model by the hash of these bytes.</summary>
    private static int VersionFor(NetworkModel model) =>
        Math.Max(model.Scaling.FormatVersion, model.Architecture.Layers.Max(placed => placed.Layer.FormatVersion));

    private static NetworkModel ReadBody(StateReader reader)
    {
        int length = reader.Read<int>();
        StateReader.Expect(length == reader.BytesLeft, "its length is not the one in its header");
        var (task, hasLogLink) = Scaling.ReadTask(reader);
        int inputs = reader.Read<int>();
        int outputs = reader.Read<int>();
        var architecture = new Architecture(new Network(reader.ReadText()), inputs, outputs);

        float outputOffset = reader.Read<float>();
        float outputScale = reader.Read<float>();
        var scaling = new Scaling(reader.ReadItems<float>(inputs), reader.ReadItems<float>(inputs), outputOffset, outputScale)
        {
            CompressedInputs = Scaling.ReadCompressedInputs(reader, inputs),
            HasLogLink = hasLogLink,
        };
        float[] parameters = reader.ReadItems<float>(architecture.ParameterCount);
        StateReader.Expect(reader.BytesLeft == 0, "its length does not fit its layers");
        return new NetworkModel(task, architecture, parameters, scaling);
    }
}
