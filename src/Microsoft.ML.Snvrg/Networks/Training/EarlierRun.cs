using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>What a run takes from a checkpoint of version 1 or 2: weights to start from, and the units that they are in.</summary>
/// <param name="Weights">The newest iterate.</param>
/// <param name="Scaling">Its units. Null if version 1 did not store them, and they are <see cref="ScalingEstimator.Plain"/>.</param>
/// <param name="MayHaveDifferences">Whether a run with no setting given may have had <see cref="InputDifferences"/>.</param>
/// <param name="Passes">The work that was done.</param>
internal sealed record EarlierRun(Candidate Weights, Scaling? Scaling, bool MayHaveDifferences, double Passes)
{
    // Version 2 begins with the defaults that its run had: 0 for a CPU's, 1 for version 1's and 2 for a GPU's.
    private const int Version1Defaults = 1;
    private const int KindsOfDefaults = 3;

    public static EarlierRun Migrate(StateReader reader, int width, double passes)
    {
        int defaults = reader.Version == 1 ? Version1Defaults : reader.Read<int>();
        StateReader.Expect(defaults is >= 0 and < KindsOfDefaults, "its defaults are unknown");
        var scaling = reader.Version == 1 ? null : Scaling.Read(reader, width);
        if (reader.Version > 1)
            SkipTrials(reader);

        var state = SolverState.Read(reader);
        reader.ReadItems<byte>((int)reader.BytesLeft);
        var newest = state.Current is { IsFinite: true, Steps: > 0 } ? state.Current : state.LastGood;
        return new EarlierRun(
            new Candidate(newest.Parameters, newest.Buffers, state.Objective), scaling, defaults != Version1Defaults, passes);
    }

    /// <summary>Reads what <see cref="Write"/> wrote.</summary>
    public static EarlierRun Read(StateReader reader, int width) =>
        new(Candidate.Read(reader), Scaling.Read(reader, width), reader.Read<byte>() != 0, reader.Read<double>());

    public void Write(StateWriter writer)
    {
        Weights.Write(writer);
        Scaling!.Write(writer, version: 2);
        writer.Write(MayHaveDifferences ? (byte)1 : (byte)0);
        writer.Write(Passes);
    }

    /// <summary>Their passes, each one's weight decay and loss, and the best one's parameters and objective.</summary>
    private static void SkipTrials(StateReader reader)
    {
        reader.Read<double>();
        if (reader.ReadArray<(double, double)>().Length == 0)
            return;
        reader.ReadArray<float>();
        reader.Read<double>();
    }
}
