using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>A module's parameters and buffers as bytes. docs/torch.md gives the format.</summary>
internal sealed class ModuleState
{
    private static readonly Envelope Envelope = new("SNVM", latestVersion: 1, "a module's state");

    private readonly Dictionary<string, Entry> _entries = [];

    private ModuleState()
    {
    }

    public static byte[] Write(nn.Module module, int width, int outputs) => Envelope.Seal(writer =>
    {
        var tensors = TensorsOf(module);
        writer.Write(width);
        writer.Write(outputs);
        writer.Write(tensors.Count);
        foreach (var (name, tensor) in tensors)
        {
            using var scope = NewDisposeScope();
            writer.WriteText(name);
            writer.Write((int)tensor.dtype);
            writer.WriteArray<long>(tensor.shape);
            writer.WriteArray(tensor.reshape(-1).Download<byte>());
        }
    }).ToArray();

    /// <summary>Checks all that can be checked without the module, so that a damaged file never reaches the factory.</summary>
    public static ModuleState Read(SavedModule saved)
    {
        try
        {
            var reader = Envelope.Open(saved.State);
            StateReader.Expect(
                (reader.Read<int>(), reader.Read<int>()) == (saved.Width, saved.Outputs),
                "it is for another number of features or outputs");

            var state = new ModuleState();
            for (int count = reader.ReadCount(); count > 0; count--)
                StateReader.Expect(
                    state._entries.TryAdd(
                        reader.ReadText(),
                        new Entry(reader.Read<int>(), reader.ReadArray<long>(), reader.ReadArray<byte>())), "a name occurs twice");
            return state;
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"The saved state of the module from '{saved.Factory}' cannot be read: {error.Message}.", error);
        }
    }

    /// <summary>The bytes of the module's parameters and buffers.</summary>
    public static long SizeOf(nn.Module module) => TensorsOf(module).Sum(named => named.Tensor.NumberOfElements * named.Tensor.ElementSize);

    /// <summary>Copies the state into a module. Every size is the module's own: the file's are only compared with them.</summary>
    public void LoadInto(nn.Module module)
    {
        static InvalidDataException Misfit(string how) =>
            new($"The saved state does not fit the module that its factory now makes: {how}. "
                + "Use the factory as it was when the model was trained.");
        static string Describe(int type, long[] shape) =>
            $"{(type is >= 0 and <= sbyte.MaxValue ? (ScalarType)type : "unknown")} [{string.Join(", ", shape.Take(8))}]";

        var tensors = TensorsOf(module);
        if (_entries.Keys.Except(tensors.Select(named => named.Name)).FirstOrDefault() is { } extra)
            throw Misfit($"the module has no '{extra}'");

        using var frozen = no_grad();
        foreach (var (name, tensor) in tensors)
        {
            if (!_entries.TryGetValue(name, out var entry))
                throw Misfit($"the state has no '{name}'");
            if (entry.Type != (int)tensor.dtype || !entry.Shape.SequenceEqual(tensor.shape)
                || entry.Values.Length != tensor.NumberOfElements * tensor.ElementSize)
                throw Misfit(
                    $"'{name}' is {Describe(entry.Type, entry.Shape)} in the state and {Describe((int)tensor.dtype, tensor.shape)} "
                    + "in the module");

            using var host = Backend.HostTensor(tensor.dtype, tensor.NumberOfElements);
            entry.Values.CopyTo(host.bytes);
            using var shaped = host.view(tensor.shape);
            tensor.copy_(shaped);
        }
    }

    private static List<(string Name, Tensor Tensor)> TensorsOf(nn.Module module) =>
        [.. module.named_parameters()
            .Select(named => (named.name, (Tensor)named.parameter))
            .Concat(module.named_buffers())
            .DistinctBy(named => named.Item1)];

    private sealed record Entry(int Type, long[] Shape, byte[] Values);
}
