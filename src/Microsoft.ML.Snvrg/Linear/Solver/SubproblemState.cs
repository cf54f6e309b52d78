using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>A subproblem between two epochs. The gradient and the preconditioner are not here, since they follow from it.</summary>
internal sealed class SubproblemState(float[] start)
{
    /// <summary>The iterate with the least objective so far.</summary>
    public float[] X { get; set; } = start;

    /// <summary>Where the last epoch's steps ended, before momentum carried it on to <see cref="X"/>.</summary>
    public float[] BeforeMomentum { get; set; } = start;

    /// <summary>Where the preconditioner was built.</summary>
    public float[] PreconditionerPoint { get; set; } = start;

    public double LossAtPreconditioner { get; set; }

    /// <summary>Those of the last plan.</summary>
    public double EffectiveWeights { get; set; }

    /// <summary>Where the last epoch began, if it was kept and a line search may follow the next.</summary>
    public PreviousPoint? Previous { get; set; }

    /// <summary>The columns that the epochs work on, ascending, or null for all.</summary>
    public int[]? WorkingSet { get; set; }

    /// <summary>The epochs that were kept since the preconditioner was built.</summary>
    public int PreconditionerAge { get; set; }

    public double FirstStationarity { get; set; }

    public StepControl Step { get; } = new();

    /// <summary>The epochs in a row that were undone or made no progress.</summary>
    public int Failures { get; set; }

    /// <summary>The stationarity after the last epoch that was not a failure.</summary>
    public double StationarityAtProgress { get; set; } = double.MaxValue;

    /// <summary>The epochs so far, undone ones included.</summary>
    public int Epochs { get; set; }

    /// <summary>How much the last epoch changed the objective, either way.</summary>
    public double LastChange { get; set; } = double.PositiveInfinity;

    /// <summary>The same for the epoch before.</summary>
    public double ChangeBefore { get; set; } = double.PositiveInfinity;

    public BestSoFar<Solution> Validated { get; private set; } = new();

    public static SubproblemState Read(StateReader reader, int length)
    {
        var state = new SubproblemState(reader.ReadVector(length))
        {
            PreconditionerPoint = reader.ReadVector(length),
            LossAtPreconditioner = reader.Read<double>(),
            PreconditionerAge = reader.Read<int>(),
            FirstStationarity = reader.Read<double>(),
        };
        state.Step.StepMultiplier = reader.Read<double>();
        state.Step.Ceiling = reader.Read<double>();
        state.BeforeMomentum = reader.ReadVector(length);
        state.Step.LastDecrease = reader.Read<double>();
        state.Step.SlowEpochs = reader.Read<int>();
        state.Failures = reader.Read<int>();
        state.StationarityAtProgress = reader.Read<double>();

        int reportsSince = reader.Read<int>();
        var best = reader.Read<byte>() == 0
            ? null
            : new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), StopReason.EarlyStopping);
        state.Validated = new BestSoFar<Solution>(best, best is null ? 0 : reader.Read<double>(), reportsSince);
        if (reader.Version > 1)
        {
            state.Epochs = reader.Read<int>();
            state.LastChange = reader.Read<double>();
            state.ChangeBefore = reader.Read<double>();
            state.EffectiveWeights = reader.Read<double>();
            state.Previous = reader.Read<byte>() == 0 ? null : new PreviousPoint(reader.ReadVector(length), reader.ReadVector(length));
            state.WorkingSet = reader.Read<byte>() == 0 ? null : reader.ReadArray<int>();
        }

        StateReader.Expect(
            state.Step is { StepMultiplier: > 0 and <= StepControl.MaxMultiplier, Ceiling: > 0, SlowEpochs: >= 0 },
            "the step is out of range");
        return state;
    }

    public void Write(StateWriter writer)
    {
        writer.WriteArray<float>(X);
        writer.WriteArray<float>(PreconditionerPoint);
        writer.Write(LossAtPreconditioner);
        writer.Write(PreconditionerAge);
        writer.Write(FirstStationarity);
        writer.Write(Step.StepMultiplier);
        writer.Write(Step.Ceiling);
        writer.WriteArray<float>(BeforeMomentum);
        writer.Write(Step.LastDecrease);
        writer.Write(Step.SlowEpochs);
        writer.Write(Failures);
        writer.Write(StationarityAtProgress);

        writer.Write(Validated.ReportsSince);
        writer.Write(Validated.Model is null ? (byte)0 : (byte)1);
        if (Validated.Model is { } best)
        {
            writer.WriteArray<float>(best.X);
            writer.Write(best.Objective);
            writer.Write(best.Stationarity);
            writer.Write(Validated.Loss);
        }

        writer.Write(Epochs);
        writer.Write(LastChange);
        writer.Write(ChangeBefore);
        writer.Write(EffectiveWeights);
        writer.Write(Previous is null ? (byte)0 : (byte)1);
        if (Previous is not null)
        {
            writer.WriteArray<float>(Previous.X);
            writer.WriteArray<float>(Previous.Gradient);
        }

        writer.Write(WorkingSet is null ? (byte)0 : (byte)1);
        if (WorkingSet is not null)
            writer.WriteArray<int>(WorkingSet);
    }
}
