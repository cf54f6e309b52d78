using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// All that a linear run has to remember, and so the state in its checkpoint. Which subproblems to solve follows from the
/// data and the earlier solutions, so a resumed run simply starts again and is handed the solutions that it already has.
/// If it asks for another subproblem than the saved one, as it may under another memory budget, the saved solution is only a start.
/// </summary>
/// <param name="vectors">Holds the solutions' vectors, and is disposed with this.</param>
/// <param name="keepsSolutions">Whether this process writes a checkpoint. Otherwise finished solutions are not kept.</param>
internal sealed class LinearCheckpoint(VectorStore vectors, bool keepsSolutions) : IDisposable
{
    private readonly List<Finished> _finished = [];

    // Read from the file, and not asked for yet.
    private readonly Queue<Finished> _saved = new();
    private long? _evaluationsAtReplay = 0;
    private int _version = int.MaxValue;

    /// <summary>The subproblem under way, if any, with its description.</summary>
    public (string Description, SubproblemState State)? Current { get; set; }

    /// <summary>Where the run starts, if it goes on from an earlier release's checkpoint.</summary>
    public float[]? Origin { get; private set; }

    /// <summary>The gradient evaluations so far, over all ranks.</summary>
    public long Evaluations { get; set; }

    /// <summary>The epochs so far, which numbers their seeds.</summary>
    public long Epochs { get; set; }

    /// <summary>The gradient evaluations up to the end of the last subproblem that was asked for, even while they are replayed.</summary>
    public long EvaluationsUpToLastAsked => _evaluationsAtReplay ?? Evaluations;

    /// <summary>The state in the run's checkpoint, or that of a new run. Call it before the rows are rescaled. Collective.</summary>
    public static LinearCheckpoint Open(TrainingRun run, SnvrgOptions options, LinearModel? start)
    {
        var vectors = new VectorStore(run.TemporaryFolder, run.Workspace.Poll, run.Warn);
        var checkpoint = new LinearCheckpoint(
            vectors, keepsSolutions: options.CheckpointPath is not null && run.Workspace.Cluster.Rank == 0);
        try
        {
            run.Resume(start is null ? [] : [.. start.Parameters], checkpoint.Read);
            return checkpoint;
        }
        catch
        {
            checkpoint.Dispose();
            throw;
        }
    }

    /// <summary>
    /// Refuses saved vectors that do not fit the problem, and makes those of an earlier release's checkpoint mere starts.
    /// </summary>
    /// <param name="problem">The problem.</param>
    /// <param name="isPath">
    /// Whether the run fits many models. Each old solution then starts one subproblem; otherwise the newest starts the fit.
    /// </param>
    public void Adopt(LinearProblem problem, bool isPath)
    {
        int?[] lengths = [.. _saved.Select(saved => saved.X.Length), Current?.State.X.Length, Origin?.Length];
        if (lengths.Any(length => length is not null && length != problem.Layout.Length))
            throw new InvalidDataException(
                $"The checkpoint '{problem.Options.CheckpointPath}' holds vectors of the wrong length. "
                + "It was left as it is; delete it to start afresh.");
        if (_version > 2)
            return;

        List<StoredVector> old = [.. _saved.Select(saved => saved.X)];
        if (Current is { } current)
            old.Add(vectors.Add(current.State.X));
        _saved.Clear();
        Current = null;
        float[] Convert(StoredVector vector) => problem.Coordinates.FromVersion(_version, vectors.Read(vector));
        if (!isPath)
        {
            Origin = old is [.., var newest] ? Convert(newest) : Origin;
            return;
        }

        foreach (var vector in old)
            _saved.Enqueue(Store(description: "", new Solution(Convert(vector), 0, 0, StopReason.PassLimit), Evaluations));
    }

    /// <summary>The next saved solution, if it is that of this subproblem.</summary>
    public Solution? Replay(string description)
    {
        if (!_saved.TryPeek(out var next) || next.Description != description)
        {
            _evaluationsAtReplay = null;
            return null;
        }

        _finished.Add(_saved.Dequeue());
        _evaluationsAtReplay = next.Evaluations;
        return next.WithoutVectors with { X = vectors.Read(next.X), PreconditionerPoint = vectors.Read(next.PreconditionerPoint) };
    }

    /// <summary>The saved state of this subproblem, if it is the one that was under way.</summary>
    public SubproblemState? StateOf(string description) =>
        _saved.Count == 0 && Current?.Description == description ? Current.Value.State : null;

    /// <summary>The next saved vector, which belongs to a subproblem that the run no longer asks for, or null if none is left.</summary>
    public float[]? TakeUnusedSolution()
    {
        float[]? unused = _saved.TryDequeue(out var next) ? vectors.Read(next.X) : Current?.State.X;
        if (_saved.Count == 0 && next is null)
            Current = null;
        return unused;
    }

    /// <summary>Records the end of the subproblem under way.</summary>
    public void Finish(string description, Solution solution)
    {
        if (keepsSolutions)
            _finished.Add(Store(description, solution, Evaluations));
        if (Current?.Description == description)
            Current = null;
    }

    public void Write(StateWriter writer, int length)
    {
        writer.Write(Evaluations);
        writer.Write(Epochs);
        writer.Write(length);
        writer.Write(_finished.Count);
        foreach (var (description, x, preconditionerPoint, solution, evaluations) in _finished)
        {
            writer.WriteText(description);
            vectors.WriteTo(writer, x);
            writer.Write(solution.Objective);
            writer.Write(solution.Stationarity);
            writer.Write(solution.Reason);
            writer.Write(evaluations);
            vectors.WriteTo(writer, preconditionerPoint);
        }

        writer.Write(Current is null ? (byte)0 : (byte)1);
        if (Current is { } current)
        {
            writer.WriteText(current.Description);
            current.State.Write(writer);
        }

        writer.Write(Origin is null ? (byte)0 : (byte)1);
        if (Origin is not null)
            writer.WriteArray<float>(Origin);
    }

    public void Read(StateReader reader)
    {
        string ReadDescription() => reader.Version > 1 ? reader.ReadText() : "";
        _version = reader.Version;
        Evaluations = reader.Read<long>();
        Epochs = reader.Read<long>();
        StateReader.Expect(Evaluations >= 0 && Epochs >= 0, "a count is negative");

        int length = reader.Read<int>();
        for (int count = reader.ReadCount(); count > 0; count--)
        {
            string description = ReadDescription();
            var solution = new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), reader.Read<StopReason>());
            StateReader.Expect(Enum.IsDefined(solution.Reason), "a subproblem has no known reason for stopping");
            long evaluations = reader.Read<long>();
            _saved.Enqueue(Store(
                description,
                reader.Version > 1 ? solution with { PreconditionerPoint = reader.ReadVector(length) } : solution,
                evaluations));
        }

        if (reader.Read<byte>() != 0)
            Current = (ReadDescription(), SubproblemState.Read(reader, length));
        if (reader.Version > 1 && reader.Read<byte>() != 0)
            Origin = reader.ReadVector(length);
    }

    public void Dispose() => vectors.Dispose();

    private Finished Store(string description, Solution solution, long evaluations) =>
        new(
            description,
            vectors.Add(solution.X),
            vectors.Add(solution.PreconditionerPoint),
            solution with { X = [], PreconditionerPoint = [] },
            evaluations);

    /// <summary>A subproblem's solution, with the run's count of evaluations at its end.</summary>
    private sealed record Finished(
        string Description, StoredVector X, StoredVector PreconditionerPoint, Solution WithoutVectors, long Evaluations);
}
