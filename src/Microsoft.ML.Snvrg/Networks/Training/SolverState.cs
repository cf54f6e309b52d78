using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>All that a network's run carries from one epoch to the next. docs/formats.md describes its saved form.</summary>
internal sealed class SolverState
{
    private const int NotStopped = -1;

    /// <summary>The length of the whole run, on which the decay of its step depends.</summary>
    public long PlannedEpochs { get; init; }

    /// <summary>The epochs done, undone ones included.</summary>
    public long Epoch { get; set; }

    /// <summary>The epoch at which divergence was last checked for.</summary>
    public long LastCheck { get; set; }

    /// <summary>The epochs until the next check. It starts short and doubles, so that a bad step wastes little.</summary>
    public long CheckInterval { get; set; }

    /// <summary>The divergences since the last regular report.</summary>
    public int Failures { get; set; }

    /// <summary>Why the run ended, if it did. One that ran out of time has not ended, since it can be resumed.</summary>
    public StopReason? Stop { get; set; }

    /// <summary>What divergences have left of the step, from 1 down.</summary>
    public double StepFactor { get; set; } = 1;

    /// <summary>The loss above which the run has diverged.</summary>
    public double LossLimit { get; set; }

    /// <summary>The training loss at the last report, or before any the starting loss.</summary>
    public double Objective { get; set; }

    /// <summary>The training losses met since the last report.</summary>
    public (double Sum, double Count) Losses { get; set; }

    /// <summary>The last iterate that passed a check, to which a divergence returns.</summary>
    public required Snapshot LastGood { get; set; }

    /// <summary>The present iterate, as of the last time that it was fetched from the engine.</summary>
    public required Snapshot Current { get; set; }

    public BestSoFar<Candidate> Best { get; private set; } = new();

    public static SolverState Read(StateReader reader)
    {
        var state = new SolverState
        {
            PlannedEpochs = reader.Read<long>(),
            Epoch = reader.Read<long>(),
            LastCheck = reader.Read<long>(),
            CheckInterval = reader.Read<long>(),
            Failures = reader.Read<int>(),
            Best = new BestSoFar<Candidate>(model: null, loss: 0, reportsSince: reader.Read<int>()),
            Stop = ReadStop(reader),
            StepFactor = reader.Read<double>(),
            LossLimit = reader.Read<double>(),
            Objective = reader.Read<double>(),
            Losses = (reader.Read<double>(), reader.Read<double>()),
            LastGood = Snapshot.Read(reader),
            Current = Snapshot.Read(reader),
        };
        int parameters = state.LastGood.Parameters.Length;
        int buffers = state.LastGood.Buffers.Length;
        if (reader.Read<int>() != 0)
        {
            var best = new Candidate(reader.ReadVector(parameters), reader.ReadVector(buffers), reader.Read<double>());
            state.Best = new BestSoFar<Candidate>(best, reader.Read<double>(), state.Best.ReportsSince);
        }

        StateReader.Expect(
            state.LastGood.IsFinite && state.Current.Parameters.Length == parameters && state.Current.Buffers.Length == buffers,
            "its iterates are malformed");
        StateReader.Expect(
            state is { LastCheck: >= 0, CheckInterval: > 0, Failures: >= 0, StepFactor: > 0 and <= 1, LossLimit: > 0 }
            && state is { Stop: null or StopReason.PassLimit or StopReason.EarlyStopping }
            && state.LastCheck <= state.Epoch
            && (state.Stop is null ? state.Epoch < state.PlannedEpochs : state.Epoch <= state.PlannedEpochs),
            "its counters are impossible");
        return state;
    }

    public void Write(StateWriter writer)
    {
        foreach (long value in (ReadOnlySpan<long>)[PlannedEpochs, Epoch, LastCheck, CheckInterval])
            writer.Write(value);
        foreach (int value in (ReadOnlySpan<int>)[Failures, Best.ReportsSince, (int?)Stop ?? NotStopped])
            writer.Write(value);
        foreach (double value in (ReadOnlySpan<double>)[StepFactor, LossLimit, Objective, Losses.Sum, Losses.Count])
            writer.Write(value);
        LastGood.Write(writer);
        Current.Write(writer);
        writer.Write(Best.Model is null ? 0 : 1);
        if (Best.Model is not { } best)
            return;

        best.Write(writer);
        writer.Write(Best.Loss);
    }

    private static StopReason? ReadStop(StateReader reader)
    {
        int stop = reader.Read<int>();
        return stop == NotStopped ? null : (StopReason)stop;
    }
}

/// <summary>A model that a run may return, with its training loss.</summary>
internal sealed record Candidate(float[] Parameters, float[] Buffers, double Objective)
{
    public static Candidate Read(StateReader reader)
    {
        var candidate = new Candidate(reader.ReadArray<float>(), reader.ReadArray<float>(), reader.Read<double>());
        StateReader.Expect(candidate.Parameters.Concat(candidate.Buffers).All(float.IsFinite), "its iterates are malformed");
        return candidate;
    }

    public void Write(StateWriter writer)
    {
        writer.WriteArray<float>(Parameters);
        writer.WriteArray<float>(Buffers);
        writer.Write(Objective);
    }
}
