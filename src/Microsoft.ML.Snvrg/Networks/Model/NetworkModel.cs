using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// A trained network, whichever engine trained it. It is immutable, and holds finite numbers only. A row scores
/// <code>
/// network((row − InputOffsets) · InputScales) · OutputScale + OutputOffset
/// </code>
/// which is the log-odds for a binary task, the scores before softmax for a multiclass one, and the prediction for regression.
/// </summary>
internal sealed class NetworkModel
{
    private readonly float[] _parameters;
    private readonly float[] _inputOffsets;
    private readonly float[] _inputScales;
    private readonly Lazy<(CompiledNetwork Network, AlignedBuffer Parameters, AlignedBuffer Prepared)> _compiled;

    /// <summary>Copies its arguments. The parameters are in host order.</summary>
    public NetworkModel(
        LearningTask task, Architecture architecture, ReadOnlySpan<float> parameters,
        ReadOnlySpan<float> inputOffsets, ReadOnlySpan<float> inputScales, float outputOffset = 0, float outputScale = 1)
    {
        architecture.RequireOutputsFor(task);
        (Task, Architecture) = (task, architecture);
        _parameters = CopyChecked(parameters, architecture.ParameterCount, "parameters");
        _inputOffsets = CopyChecked(inputOffsets, architecture.InputWidth, "input offsets");
        _inputScales = CopyChecked(inputScales, architecture.InputWidth, "input scales");
        if (!float.IsFinite(outputOffset) || !float.IsFinite(outputScale))
            throw NetworkLimits.Refuse($"The network's output offset and scale must be finite.");
        (OutputOffset, OutputScale) = (outputOffset, outputScale);
        _compiled = new(Compile);
    }

    public LearningTask Task { get; }

    public Architecture Architecture { get; }

    public ReadOnlySpan<float> Parameters => _parameters;

    public ReadOnlySpan<float> InputOffsets => _inputOffsets;

    public ReadOnlySpan<float> InputScales => _inputScales;

    public float OutputOffset { get; }

    public float OutputScale { get; }

    /// <summary>Makes a scorer for one thread. Any number may work at once, and they share the weights.</summary>
    public NetworkScorer CreateScorer()
    {
        var (network, parameters, prepared) = _compiled.Value;
        return new NetworkScorer(this, network, parameters, prepared);
    }

    private static float[] CopyChecked(ReadOnlySpan<float> values, int length, string name)
    {
        if (values.Length != length)
            throw NetworkLimits.Refuse($"The network needs {length} {name}, but was given {values.Length}.");
        if (!TensorPrimitives.IsFiniteAll(values))
            throw NetworkLimits.Refuse($"The network's {name} must be finite.");
        return values.ToArray();
    }

    private (CompiledNetwork, AlignedBuffer, AlignedBuffer) Compile()
    {
        var network = new CompiledNetwork(Architecture, Simd.BestLanes);
        AlignedBuffer parameters = new(network.Length), prepared = new(network.PreparedLength);
        network.Pack(_parameters, parameters.Span);
        network.Prepare(parameters, prepared);
        return (network, parameters, prepared);
    }
}
