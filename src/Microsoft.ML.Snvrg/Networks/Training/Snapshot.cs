using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>An iterate on the host, with all that its next step depends on.</summary>
internal sealed class Snapshot(float[] parameters, float[] firstMoment, float[] secondMoment)
{
    public Snapshot(float[] parameters)
        : this(parameters, new float[parameters.Length], new float[parameters.Length])
    {
    }

    public float[] Parameters => parameters;

    public float[] FirstMoment => firstMoment;

    public float[] SecondMoment => secondMoment;

    /// <inheritdoc cref="INetworkEngine{TVector}.Buffers"/>
    public float[] Buffers { get; set; } = [];

    /// <summary>The steps behind the moments.</summary>
    public long Steps { get; set; }

    public bool IsFinite => Finite(parameters) && Finite(firstMoment) && Finite(secondMoment) && Finite(Buffers);

    public static Snapshot Read(StateReader reader)
    {
        var snapshot = new Snapshot(reader.ReadArray<float>(), reader.ReadArray<float>(), reader.ReadArray<float>())
        {
            Buffers = reader.ReadArray<float>(),
            Steps = reader.Read<long>(),
        };
        int length = snapshot.Parameters.Length;
        StateReader.Expect(
            snapshot.FirstMoment.Length == length && snapshot.SecondMoment.Length == length && snapshot.Steps >= 0,
            "an iterate is malformed");
        return snapshot;
    }

    public void Write(StateWriter writer)
    {
        foreach (float[] vector in (ReadOnlySpan<float[]>)[parameters, firstMoment, secondMoment, Buffers])
            writer.WriteArray<float>(vector);
        writer.Write(Steps);
    }

    private static bool Finite(float[] values) => values.Length == 0 || TensorPrimitives.IsFiniteAll<float>(values);
}
