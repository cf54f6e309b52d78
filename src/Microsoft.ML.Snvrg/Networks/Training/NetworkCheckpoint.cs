using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A network run's part of a checkpoint. docs/formats.md describes its saved form.</summary>
internal sealed class NetworkCheckpoint
{
    private const int Version = 2;

    private enum Defaults
    {
        Cpu,
        Version1,
        Gpu,
    }

    /// <summary>Whether the run began under a version 1 checkpoint. It then keeps the defaults of that time, since its state depends on them.</summary>
    public bool HasVersion1Defaults { get; private init; }

    /// <summary>Whether the run began on a GPU. It keeps the defaults that it began with, on whatever device it goes on.</summary>
    public bool HasGpuDefaults { get; init; }

    /// <summary>Null until it is learnt. A version 1 checkpoint does not hold it.</summary>
    public Scaling? Scaling { get; set; }

    public WeightDecaySearch Search { get; private init; } = new();

    /// <summary>Set once a run under a robust loss is in its second stage.</summary>
    public SecondStage? SecondStage { get; set; }

    /// <summary>The training that is under way, if one is.</summary>
    public SolverState? Solver { get; set; }

    public static NetworkCheckpoint Read(StateReader reader, int width)
    {
        if (reader.Version == 1)
            return new NetworkCheckpoint { HasVersion1Defaults = true, Solver = SolverState.Read(reader) };

        var defaults = reader.Read<Defaults>();
        StateReader.Expect(Enum.IsDefined(defaults), "its defaults are unknown");
        var checkpoint = new NetworkCheckpoint
        {
            HasVersion1Defaults = defaults == Defaults.Version1,
            HasGpuDefaults = defaults == Defaults.Gpu,
            Scaling = Scaling.Read(reader, width),
            Search = WeightDecaySearch.Read(reader),
            Solver = SolverState.Read(reader),
            SecondStage = reader.BytesLeft > 0 ? new SecondStage(reader.Read<float>(), reader.Read<double>()) : null,
        };
        StateReader.Expect(checkpoint.SecondStage is null or { ResidualScale: > 0 and < float.MaxValue, PassesBefore: >= 0 and < double.MaxValue }, "its residual scale is impossible");
        int parameters = checkpoint.Solver.LastGood.Parameters.Length;
        StateReader.Expect((checkpoint.Search.Best.Model?.Parameters.Length ?? parameters) == parameters, "its iterates are malformed");
        return checkpoint;
    }

    public void Write(StateWriter writer)
    {
        writer.Write(HasVersion1Defaults ? Defaults.Version1 : HasGpuDefaults ? Defaults.Gpu : Defaults.Cpu);
        Scaling!.Write(writer, Version);
        Search.Write(writer);
        Solver!.Write(writer);
        if (SecondStage is null)
            return;
        writer.Write(SecondStage.ResidualScale);
        writer.Write(SecondStage.PassesBefore);
    }
}
