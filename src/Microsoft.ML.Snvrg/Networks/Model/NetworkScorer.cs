using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Kernels;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>Scores rows with a <see cref="NetworkModel"/>, one at a time and for one thread. It allocates nothing.</summary>
internal sealed unsafe class NetworkScorer(NetworkModel model, CompiledNetwork network, AlignedBuffer parameters, AlignedBuffer prepared)
{
    private readonly TileMemory _memory = new(network, examples: 1, training: false);

    private Span<float> Input => new(_memory.Values[0][0], network.Inputs);

    /// <summary>Writes the row's <see cref="Architecture.Outputs"/> scores, which are all NaN if a feature is not finite.</summary>
    public void Score(ReadOnlySpan<float> features, Span<float> scores)
    {
        if (features.Length != network.Inputs)
            throw NetworkLimits.Refuse($"The network reads {network.Inputs} features, but the row has {features.Length}.");

        scores = scores[..network.Outputs];
        TensorPrimitives.Subtract(features, model.InputOffsets, Input);
        TensorPrimitives.Multiply(Input, model.InputScales, Input);

        // Pooling could drop a NaN, and pass the row off as a sound one.
        if (!TensorPrimitives.IsFiniteAll<float>(Input))
        {
            scores.Fill(float.NaN);
            return;
        }

        network.Forward(new Tile { Count = 1, Parameters = parameters.Start, Prepared = prepared.Start, Scratch = _memory.Scratch }, _memory);
        float* outputs = _memory.Values[^1][0];
        for (int i = 0; i < scores.Length; i++)
            scores[i] = (outputs[i] * model.OutputScale) + model.OutputOffset;

        // The kernels hold only pointers into this scorer's buffers.
        GC.KeepAlive(this);
    }

    /// <summary>Scores a sparse row, whose other features are zero.</summary>
    public void Score(ReadOnlySpan<int> indices, ReadOnlySpan<float> values, Span<float> scores)
    {
        var features = Input;
        features.Clear();
        for (int i = 0; i < indices.Length; i++)
            features[indices[i]] = values[i];
        Score(features, scores);
    }
}
