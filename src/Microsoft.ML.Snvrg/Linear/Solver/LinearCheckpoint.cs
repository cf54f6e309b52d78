using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// All that a linear run has to remember, and so the state in its checkpoint. Which subproblems to solve follows from the
/// data and the earlier solutions, so a resumed run simply starts again and is handed those that it already has.
/// </summary>
internal sealed class LinearCheckpoint
{
    /// <summary>The finished subproblems, each with the run's count of evaluations at its end.</summary>
    public List<(Solution Solution, long Evaluations)> Finished { get; } = [];

    /// <summary>The subproblem under way, if any.</summary>
    public SubproblemState? Current { get; set; }

    /// <summary>The gradient evaluations so far, over all ranks.</summary>
    public long Evaluations { get; set; }

    /// <summary>The epochs so far, which numbers their seeds.</summary>
    public long Epochs { get; set; }

    /// <summary>The state in the run's checkpoint, or that of a new run. Call it before the rows are rescaled. Collective.</summary>
    public static LinearCheckpoint Open(TrainingRun run, LinearModel? start)
    {
        var checkpoint = new LinearCheckpoint();
        run.Resume(start is null ? [] : [.. start.Parameters], reader => checkpoint = Read(reader));
        return checkpoint;
    }

    private static LinearCheckpoint Read(StateReader reader)
    {
        var checkpoint = new LinearCheckpoint { Evaluations = reader.Read<long>(), Epochs = reader.Read<long>() };
        int length = reader.Read<int>();
        for (int count = reader.ReadCount(); count > 0; count--)
        {
            var solution = new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), reader.Read<StopReason>());
            StateReader.Expect(Enum.IsDefined(solution.Reason), "a subproblem has no known reason for stopping");
            checkpoint.Finished.Add((solution, reader.Read<long>()));
        }

        checkpoint.Current = reader.Read<byte>() == 0 ? null : SubproblemState.Read(reader, length);
        StateReader.Expect(checkpoint.Evaluations >= 0 && checkpoint.Epochs >= 0, "a count is negative");
        return checkpoint;
    }

    /// <summary>Records the end of the subproblem under way.</summary>
    public void Finish(Solution solution)
    {
        Finished.Add((solution, Evaluations));
        Current = null;
    }

    /// <summary>The gradient evaluations up to the end of so many subproblems, or so far if they are not all finished.</summary>
    public long EvaluationsAfter(int subproblems) =>
        subproblems == 0 ? 0 : subproblems <= Finished.Count ? Finished[subproblems - 1].Evaluations : Evaluations;

    /// <summary>Refuses saved vectors of another length than the problem's.</summary>
    public void CheckLength(int length, string? path)
    {
        if (Finished.Any(finished => finished.Solution.X.Length != length) || (Current is not null && Current.X.Length != length))
            throw new InvalidDataException($"The checkpoint '{path}' holds vectors of the wrong length. It was left as it is; delete it to start afresh.");
    }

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
