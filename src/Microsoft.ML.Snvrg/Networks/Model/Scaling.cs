using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// The change of units around a network: it reads (feature − offset) · scale, and its output is multiplied by
/// <paramref name="OutputScale"/> and added to <paramref name="OutputOffset"/>. A constant input has scale 0.
/// </summary>
internal sealed record Scaling(float[] InputOffsets, float[] InputScales, float OutputOffset, float OutputScale)
{
    /// <summary>A compressed input is held within ± this before asinh, and so within ±14.5 after it. Saved models depend on it.</summary>
    public const float CompressionLimit = 1e6f;

    /// <summary>Derived: the exponential of this is finite in single precision.</summary>
    public const float MaxExponent = 80;

    private const int LogLinkTask = 3;

    /// <summary>
    /// The inputs, in ascending order, that go through asinh once they are scaled. It leaves ordinary values nearly as
    /// they are and takes the logarithm of far ones, so that those keep their order and cannot swamp a layer.
    /// </summary>
    public int[] CompressedInputs { get; init; } = [];

    /// <summary>Whether the prediction is the exponential of that, which is held below <see cref="MaxExponent"/>.</summary>
    public bool HasLogLink { get; init; }

    /// <summary>The <see cref="LabelScale.LossUnit"/> of the run, if there is one. It is not saved.</summary>
    public double LossUnit { get; init; } = (double)OutputScale * OutputScale;

    public LabelScale Label => new(OutputOffset, OutputScale) { HasLogLink = HasLogLink, LossUnit = LossUnit };

    public Scaling With(LabelScale label) => this with
    {
        OutputOffset = (float)label.Centre,
        OutputScale = (float)label.Scale,
        HasLogLink = label.HasLogLink,
        LossUnit = label.LossUnit,
    };

    /// <summary>A saved task, which also tells of a log link.</summary>
    public static (LearningTask Task, bool HasLogLink) ReadTask(StateReader reader) =>
        reader.Read<int>() is var code && code == LogLinkTask ? (LearningTask.Regression, true) : ((LearningTask)code, false);

    public int TaskCode(LearningTask task) => HasLogLink ? LogLinkTask : (int)task;

    /// <summary>The earliest version of the saved formats that can hold it.</summary>
    public int FormatVersion => HasLogLink ? 3 : CompressedInputs.Length > 0 ? 2 : 1;

    public static Scaling None(int width) => new(new float[width], [.. Enumerable.Repeat(1f, width)], 0, 1);

    public static float Exp(float score) => MathF.Exp(MathF.Min(score, MaxExponent));

    public static float Compress(float scaled) => MathF.Asinh(Math.Clamp(scaled, -CompressionLimit, CompressionLimit));

    /// <summary>Reads what <see cref="Write"/> wrote, or the shorter form of a version 1 module.</summary>
    public static Scaling Read(StateReader reader, int width)
    {
        float outputOffset = reader.Read<float>();
        float outputScale = reader.Read<float>();
        StateReader.Expect(float.IsFinite(outputOffset) && float.IsFinite(outputScale), "its scaling is impossible");
        return new Scaling(reader.ReadVector(width), reader.ReadVector(width), outputOffset, outputScale)
        {
            CompressedInputs = ReadCompressedInputs(reader, width),
        };
    }

    /// <summary>Version 1 files have no such list.</summary>
    public static int[] ReadCompressedInputs(StateReader reader, int width)
    {
        int[] inputs = reader.Version > 1 ? reader.ReadArray<int>() : [];
        StateReader.Expect(
            inputs.Prepend(-1).Zip(inputs.Append(width)).All(pair => pair.First < pair.Second), "its compressed inputs are impossible");
        return inputs;
    }

    public void Write(StateWriter writer, int version)
    {
        writer.WriteItems([OutputOffset, OutputScale]);
        writer.WriteArray<float>(InputOffsets);
        writer.WriteArray<float>(InputScales);
        if (version > 1)
            writer.WriteArray<int>(CompressedInputs);
    }

    /// <summary>The two spans may be the same. A feature that is not finite stays so.</summary>
    public void ScaleInputs(ReadOnlySpan<float> features, Span<float> scaled)
    {
        // Scaling can overflow, and afterwards that could not be told from an infinite feature.
        bool compresses = CompressedInputs.Length > 0 && TensorPrimitives.IsFiniteAll(features);
        TensorPrimitives.Subtract(features, InputOffsets, scaled);
        TensorPrimitives.Multiply(scaled, InputScales, scaled);
        if (!compresses)
            return;

        foreach (int input in CompressedInputs)
            scaled[input] = Compress(scaled[input]);
    }

    /// <summary>From the network's units to the label's.</summary>
    public float ScaleOutput(float output)
    {
        float score = (output * OutputScale) + OutputOffset;
        return HasLogLink ? Exp(score) : score;
    }
}
