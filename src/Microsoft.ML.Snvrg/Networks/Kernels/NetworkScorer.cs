using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>A trained network with its weights in the kernels' layout. It is immutable, so any number of scorers share it.</summary>
internal sealed class CompiledModel
{
    private readonly Scaling _scaling;
    private readonly CompiledNetwork _network;
    private readonly AlignedBuffer _parameters;
    private readonly AlignedBuffer _prepared;

    public CompiledModel(NetworkModel model)
    {
        _scaling = model.Scaling;
        _network = new CompiledNetwork(model.Architecture, Simd.BestLanes, forBatches: false);
        _parameters = new AlignedBuffer(_network.Length);
        _prepared = new AlignedBuffer(_network.PreparedLength);
        _network.Pack(model.Parameters, _parameters.Span);
        _network.Prepare(_parameters, _prepared);
    }

    public NetworkScorer CreateScorer() => new(_scaling, _network, _parameters, _prepared);
}

/// <summary>Scores rows with a <see cref="CompiledModel"/>, one at a time and for one thread. It allocates nothing.</summary>
internal sealed unsafe class NetworkScorer(Scaling scaling, CompiledNetwork network, AlignedBuffer parameters, AlignedBuffer prepared)
{
    private readonly TileMemory _memory = new(network, examples: 1, training: false);

    /// <summary>Writes the row's <see cref="Architecture.Outputs"/> scores, which are all NaN if a feature is not finite.</summary>
    public void Score(ReadOnlySpan<float> features, Span<float> scores)
    {
        if (features.Length != network.Inputs)
            throw NetworkLimits.Refuse($"The network reads {network.Inputs} features, but the row has {features.Length}.");

        scores = scores[..network.Outputs];
        var input = new Span<float>(_memory.Values[0][0], network.Inputs);
        scaling.ScaleInputs(features, input);

        // Pooling could drop a NaN, and the row would then get an ordinary score.
        if (!TensorPrimitives.IsFiniteAll<float>(input))
        {
            scores.Fill(float.NaN);
            return;
        }

        network.Forward(new Tile { Count = 1, Parameters = parameters.Start, Prepared = prepared.Start, Scratch = _memory.Scratch }, _memory);
        float* outputs = _memory.Values[^1][0];
        for (int i = 0; i < scores.Length; i++)
            scores[i] = scaling.ScaleOutput(outputs[i]);

        // The kernels hold only pointers into this scorer's buffers.
        GC.KeepAlive(this);
    }
}
