using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// All that a linear run has to remember, and so the state in its checkpoint. Which stages to solve follows from the
/// data and the earlier solutions, so a resumed run simply starts again and is handed those that it already has.
/// </summary>
internal sealed class Journal
{
    /// <summary>The finished stages, each with the run's count of evaluations at its end.</summary>
    public List<(Solution Solution, long Evaluations)> Finished { get; } = [];

    /// <summary>The stage under way, if any.</summary>
    public StageState? Current { get; set; }

    /// <summary>The gradient evaluations so far, over all ranks.</summary>
    public long Evaluations { get; set; }

    /// <summary>The epochs so far, which numbers their seeds.</summary>
    public long Epochs { get; set; }

    public static Journal Read(StateReader reader)
    {
        var journal = new Journal { Evaluations = reader.Read<long>(), Epochs = reader.Read<long>() };
        int length = reader.Read<int>();
        for (int count = reader.ReadCount(); count > 0; count--)
        {
            var solution = new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), reader.Read<StopReason>());
            StateReader.Expect(Enum.IsDefined(solution.Reason), "a stage has no known reason for stopping");
            journal.Finished.Add((solution, reader.Read<long>()));
        }

        journal.Current = reader.Read<byte>() == 0 ? null : StageState.Read(reader, length);
        StateReader.Expect(journal.Evaluations >= 0 && journal.Epochs >= 0, "a count is negative");
        return journal;
    }

    /// <summary>Whether every vector has this length.</summary>
    public bool Fits(int length) => Finished.All(stage => stage.Solution.X.Length == length) && (Current is null || Current.X.Length == length);

    public void Write(StateWriter writer, int length)
    {
        writer.Write(Evaluations);
        writer.Write(Epochs);
        writer.Write(length);
        writer.Write(Finished.Count);
        foreach (var (solution, evaluations) in Finished)
        {
            writer.WriteArray<float>(solution.X);
            writer.Write(solution.Objective);
            writer.Write(solution.Stationarity);
            writer.Write(solution.Reason);
            writer.Write(evaluations);
        }

        writer.Write(Current is null ? (byte)0 : (byte)1);
        Current?.Write(writer);
    }
}
