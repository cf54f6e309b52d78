using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A training that has ended.</summary>
/// <param name="Last">Its last iterate.</param>
/// <param name="Best">The iterate that did best on the rows that it watched, or else the last.</param>
/// <param name="Passes">The run's passes so far.</param>
/// <param name="Reason">Why it ended.</param>
internal sealed record Trained(Candidate Last, Candidate Best, double Passes, StopReason Reason);

/// <summary>
/// A network run's part of a checkpoint, which docs/formats.md describes. Which trainings a run makes follows from the data and the
/// earlier ones, so a resumed run simply starts again, and is handed those that it already has.
/// </summary>
internal sealed class NetworkCheckpoint
{
    // Each training's recipe in words, with its result. The last has none while it is under way.
    private readonly List<(string Description, Trained? Result)> _trainings = [];
    private int _asked;

    /// <summary>Whether the run began on a GPU. It keeps the defaults that it began with, on whatever device it goes on.</summary>
    public bool HasGpuDefaults { get; init; }

    /// <summary>Where the run starts, if it goes on from an earlier release's checkpoint.</summary>
    public EarlierRun? Origin { get; set; }

    /// <summary>The training that is under way, if one is.</summary>
    public SolverState? Solver { get; set; }

    public static NetworkCheckpoint Read(StateReader reader, int width)
    {
        var checkpoint = new NetworkCheckpoint { HasGpuDefaults = reader.Read<byte>() != 0 };
        checkpoint.Origin = reader.Read<byte>() != 0 ? EarlierRun.Read(reader, width) : null;
        for (int count = reader.ReadCount(); count > 0; count--)
        {
            string description = reader.ReadText();
            var result = count > 1
                ? new Trained(Candidate.Read(reader), Candidate.Read(reader), reader.Read<double>(), reader.Read<StopReason>())
                : null;
            checkpoint._trainings.Add((description, result));
        }

        checkpoint.Solver = SolverState.Read(reader);
        return checkpoint;
    }

    /// <summary>
    /// The saved result of the run's next training, or else what <paramref name="train"/> makes of it. On another engine a run may
    /// choose differently, and what was saved from there on is then dropped.
    /// </summary>
    public Trained Next(string description, Func<Trained> train)
    {
        int index = _asked++;
        if (index >= _trainings.Count || _trainings[index].Description != description)
        {
            _trainings.RemoveRange(index, _trainings.Count - index);
            _trainings.Add((description, null));
            Solver = null;
        }

        var result = _trainings[index].Result ?? train();
        _trainings[index] = (description, result);
        return result;
    }

    public void Write(StateWriter writer)
    {
        writer.Write(HasGpuDefaults ? (byte)1 : (byte)0);
        writer.Write(Origin is null ? (byte)0 : (byte)1);
        Origin?.Write(writer);
        writer.Write(_trainings.Count);
        foreach (var (description, result) in _trainings)
        {
            writer.WriteText(description);
            if (result is null)
                continue;
            result.Last.Write(writer);
            result.Best.Write(writer);
            writer.Write(result.Passes);
            writer.Write(result.Reason);
        }

        Solver!.Write(writer);
    }
}
