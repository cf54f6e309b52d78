using Microsoft.ML.Snvrg.Training;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>A stage between two epochs. The gradient and the metric are not here, since they follow from it.</summary>
internal sealed class StageState(float[] start)
{
    /// <summary>The best iterate so far.</summary>
    public float[] X { get; set; } = start;

    /// <summary>Where the metric was built.</summary>
    public float[] Anchor { get; set; } = start;

    public double ObjectiveAtAnchor { get; set; }

    public int EpochsSinceAnchor { get; set; }

    public double FirstStationarity { get; set; }

    /// <summary>Multiplies the automatic step: it falls after an epoch is undone, and creeps back.</summary>
    public double Caution { get; set; } = 1;

    /// <summary>Where the last epoch's steps ended, before momentum carried it on to <see cref="X"/>.</summary>
    public float[] Landing { get; set; } = start;

    /// <summary>What the last epoch took off the objective.</summary>
    public double Gain { get; set; }

    /// <summary>The epochs in a row that gained not much less than the one before: the sign of a long, flat valley.</summary>
    public int SlowEpochs { get; set; }

    /// <summary>The epochs in a row that were undone or gained nothing.</summary>
    public int Failures { get; set; }

    /// <summary>The iterate with the least validation loss so far, and that loss.</summary>
    public (Solution Solution, double Loss)? Validated { get; set; }

    public int EpochsSinceValidated { get; set; }

    public static StageState Read(StateReader reader, int length)
    {
        var state = new StageState(reader.ReadVector(length))
        {
            Anchor = reader.ReadVector(length),
            ObjectiveAtAnchor = reader.Read<double>(),
            EpochsSinceAnchor = reader.Read<int>(),
            FirstStationarity = reader.Read<double>(),
            Caution = reader.Read<double>(),
            Landing = reader.ReadVector(length),
            Gain = reader.Read<double>(),
            SlowEpochs = reader.Read<int>(),
            Failures = reader.Read<int>(),
            EpochsSinceValidated = reader.Read<int>(),
        };
        if (reader.Read<byte>() != 0)
            state.Validated = (new Solution(reader.ReadVector(length), reader.Read<double>(), reader.Read<double>(), StopReason.EarlyStopping), reader.Read<double>());
        StateReader.Expect(state.Caution > 0 && double.IsFinite(state.Caution), "the step is not a positive number");
        return state;
    }

    public void Write(StateWriter writer)
    {
        writer.WriteArray<float>(X);
        writer.WriteArray<float>(Anchor);
        writer.Write(ObjectiveAtAnchor);
        writer.Write(EpochsSinceAnchor);
        writer.Write(FirstStationarity);
        writer.Write(Caution);
        writer.WriteArray<float>(Landing);
        writer.Write(Gain);
        writer.Write(SlowEpochs);
        writer.Write(Failures);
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
