using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A trained <see cref="Network.Table"/>. docs/formats.md describes its saved form; a change needs a new version.</summary>
/// <param name="Encoding">Makes the parts' inputs.</param>
/// <param name="Parts">The members, and last the line if there is one. None has a log link of its own.</param>
/// <param name="Weights">What each part's scores are multiplied by.</param>
/// <param name="Biases">What is added to the sum of those, for each output.</param>
/// <param name="HasLogLink">Whether the prediction is the exponential of that.</param>
internal sealed record TableModel(TableEncoding Encoding, NetworkModel[] Parts, float[] Weights, float[] Biases, bool HasLogLink)
{
    private static readonly Envelope Envelope = new("SNVRGTAB", latestVersion: 1, "a saved SNVRG network for tables");

    public LearningTask Task => Parts[0].Task;

    public NetworkModel[] Members => [.. Parts.Where(part => part.Architecture.Layers.Length > 1)];

    /// <summary>Throws <see cref="InvalidDataException"/> if the bytes are damaged or newer.</summary>
    public static TableModel FromBytes(byte[] bytes)
    {
        try
        {
            return ReadBody(Envelope.Open(bytes));
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"The saved network cannot be read: {error.Message.TrimEnd('.')}.", error);
        }
    }

    public byte[] ToBytes() => Envelope.Seal(writer =>
    {
        Encoding.Write(writer);
        writer.Write(HasLogLink ? 1 : 0);
        writer.WriteArray<float>(Biases);
        writer.WriteArray<float>(Weights);
        foreach (var part in Parts)
            writer.WriteArray<byte>(NetworkFormat.ToBytes(part));
    }).ToArray();

    private static TableModel ReadBody(StateReader reader)
    {
        var (encoding, hasLogLink) = (TableEncoding.Read(reader), reader.Read<int>() != 0);
        float[] biases = reader.ReadArray<float>(), weights = reader.ReadArray<float>();
        NetworkModel[] parts = [.. weights.Select(_ => NetworkFormat.FromBytes(reader.ReadArray<byte>()))];
        bool Fits(NetworkModel part) => part.Task == parts[0].Task && part.Architecture.Outputs == biases.Length
            && (part.Architecture.InputWidth == encoding.WidthWithoutRamps || part.Architecture.InputWidth == encoding.Width);
        var model = new TableModel(encoding, parts, weights, biases, hasLogLink);
        StateReader.Expect(
            model.Members.Length > 0 && parts.All(Fits) && weights.Concat(biases).All(float.IsFinite), "its parts do not fit each other");
        return model;
    }
}
