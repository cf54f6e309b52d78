using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A network run's part of a checkpoint. docs/formats.md describes its saved form.</summary>
internal sealed class NetworkCheckpoint
{
    private const int Version = 2;

    /// <summary>Whether the run began under a version 1 checkpoint. It then keeps the defaults of that time, since its state depends on them.</summary>
    public bool HasVersion1Defaults { get; private init; }

    /// <summary>Null until it is learnt. A version 1 checkpoint does not hold it.</summary>
    public Scaling? Scaling { get; set; }

    public WeightDecaySearch Search { get; private init; } = new();

    /// <summary>The training that is under way, if one is.</summary>
    public SolverState? Solver { get; set; }

    public static NetworkCheckpoint Read(StateReader reader, int width)
    {
        if (reader.Version == 1)
            return new NetworkCheckpoint { HasVersion1Defaults = true, Solver = SolverState.Read(reader) };

        var checkpoint = new NetworkCheckpoint
        {
            HasVersion1Defaults = reader.Read<int>() != 0,
            Scaling = Scaling.Read(reader, width),
            Search = WeightDecaySearch.Read(reader),
            Solver = SolverState.Read(reader),
        };
        int parameters = checkpoint.Solver.LastGood.Parameters.Length;
        StateReader.Expect((checkpoint.Search.Best.Model?.Parameters.Length ?? parameters) == parameters, "its iterates are malformed");
        return checkpoint;
    }

    public void Write(StateWriter writer)
    {
        writer.Write(HasVersion1Defaults ? 1 : 0);
        Scaling!.Write(writer, Version);
        Search.Write(writer);
        Solver!.Write(writer);
    }
}
