using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>A stage between two epochs. The gradient and the preconditioner are not here, since they follow from it.</summary>
internal sealed class StageState(float[] start)
{
    private const double MostCaution = 2;

    /// <summary>The best iterate so far.</summary>
    public float[] X { get; set; } = start;

    /// <summary>Where the preconditioner was built.</summary>
    public float[] Anchor { get; set; } = start;

    public double ObjectiveAtAnchor { get; set; }

    public int EpochsSinceAnchor { get; set; }

    public double FirstStationarity { get; set; }

    /// <summary>Multiplies the automatic step: it falls after an epoch is undone, and creeps back.</summary>
    public double Caution { get; set; } = 1;

    /// <summary>The most that <see cref="Caution"/> may be: a little under where it last failed.</summary>
    public double Ceiling { get; set; } = MostCaution;

    /// <summary>Where the last epoch's steps ended, before momentum carried it on to <see cref="X"/>.</summary>
    public float[] Landing { get; set; } = start;

    /// <summary>What the last epoch took off the objective.</summary>
    public double Gain { get; set; }

    /// <summary>The epochs in a row that gained not much less than the one before: the sign of a long, flat valley.</summary>
    public int SlowEpochs { get; set; }

    /// <summary>The epochs in a row that were undone or gained nothing.</summary>
    public int Failures { get; set; }

    /// <summary>The stationarity after the last epoch that was not a failure.</summary>
    public double StationarityAtProgress { get; set; } = double.MaxValue;

    /// <summary>The iterate with the least validation loss so far, and that loss.</summary>
    public (Solution Solution, double Loss)? Validated { get; set; }

    public int EpochsSinceValidated { get; set; }

    /// <summary>How far an epoch's last iterate is carried on. It builds up as in Nesterov's method, but only while progress is slow.</summary>
    public float Momentum => Math.Min(0.9f, SlowEpochs / (SlowEpochs + 3f));

    public static StageState Read(StateReader reader, int length)
    {
        var state = new StageState(reader.ReadVector(length))
        {
            Anchor = reader.ReadVector(length),
            ObjectiveAtAnchor = reader.Read<double>(),
            EpochsSinceAnchor = reader.Read<int>(),
            FirstStationarity = reader.Read<double>(),
            Caution = reader.Read<double>(),
            Ceiling = reader.Read<double>(),
            Landing = reader.ReadVector(length),
            Gain = reader.Read<double>(),
            SlowEpochs = reader.Read<int>(),
            Failures = reader.Read<int>(),
            StationarityAtProgress = reader.Read<double>(),
            EpochsSinceValidated = reader.Read<int>(),
        };
        if (reader.Read<byte>() != 0)
            state.Validated = (new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), StopReason.EarlyStopping), reader.Read<double>());
        StateReader.Expect(state is { Caution: > 0 and <= MostCaution, Ceiling: > 0, SlowEpochs: >= 0 }, "the step is out of range");
        return state;
    }

    /// <summary>Adjusts the step and the momentum to how an epoch went.</summary>
    public void Learn(bool kept, double gain)
    {
        if (kept)
        {
            // Only slow progress is a reason to try more than the step that the preconditioner suggests.
            Ceiling = Math.Min(MostCaution, 1.03 * Ceiling);
            Caution = Math.Min(Math.Min(1.2 * Caution, Ceiling), SlowEpochs > 0 ? MostCaution : Math.Max(1, Caution));
            SlowEpochs = Gain > 0 && gain > 0.3 * Gain ? SlowEpochs + 1 : Math.Max(0, SlowEpochs - 1);
        }
        else
        {
            // Where there was momentum, it takes most of the blame.
            Ceiling = 0.8 * Caution;
            Caution *= !double.IsFinite(gain) ? 0.125 : SlowEpochs > 0 ? 0.8 : 0.5;
            SlowEpochs = 0;
        }

        Gain = kept ? gain : 0;
    }

    public void Write(StateWriter writer)
    {
        writer.WriteArray<float>(X);
        writer.WriteArray<float>(Anchor);
        writer.Write(ObjectiveAtAnchor);
        writer.Write(EpochsSinceAnchor);
        writer.Write(FirstStationarity);
        writer.Write(Caution);
        writer.Write(Ceiling);
        writer.WriteArray<float>(Landing);
        writer.Write(Gain);
        writer.Write(SlowEpochs);
        writer.Write(Failures);
        writer.Write(StationarityAtProgress);
        writer.Write(EpochsSinceValidated);
        writer.Write(Validated is null ? (byte)0 : (byte)1);
        if (Validated is var (solution, loss))
        {
            writer.WriteArray<float>(solution.X);
            writer.Write(solution.Objective);
            writer.Write(solution.Stationarity);
            writer.Write(loss);
        }
    }
}
