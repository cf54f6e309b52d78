using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>
/// A trained network, whichever engine trained it. It is immutable, and holds finite numbers only. Its scaled output is
/// the log-odds for a binary task, the scores before softmax for a multiclass one, and the prediction for regression.
/// </summary>
internal sealed class NetworkModel
{
    private readonly float[] _parameters;

    /// <summary>Copies the parameters, which are in host order.</summary>
    public NetworkModel(LearningTask task, Architecture architecture, ReadOnlySpan<float> parameters, Scaling scaling)
    {
        architecture.RequireOutputsFor(task);
        RequireFinite(parameters, architecture.ParameterCount, "parameters");
        RequireFinite(scaling.InputOffsets, architecture.InputWidth, "input offsets");
        RequireFinite(scaling.InputScales, architecture.InputWidth, "input scales");
        RequireFinite([scaling.OutputOffset, scaling.OutputScale], 2, "output offset and scale");
        Task = task;
        Architecture = architecture;
        Scaling = scaling;
        _parameters = parameters.ToArray();
    }

    public LearningTask Task { get; }

    public Architecture Architecture { get; }

    public Scaling Scaling { get; }

    public ReadOnlySpan<float> Parameters => _parameters;

    /// <summary>
    /// The parameters for a warm start. Under another number of classes the hidden layers are kept and the output layer is new. Its
    /// weights are zero, so that no gradient disturbs the hidden layers before it has learnt something.
    /// </summary>
    /// <param name="architecture">The same network, with any number of outputs.</param>
    /// <param name="fresh">A cold start's parameters, which give a new output layer its biases.</param>
    public float[] StartFor(Architecture architecture, ReadOnlySpan<float> fresh)
    {
        var output = architecture.Layers[^1];
        return architecture.Outputs == Architecture.Outputs
            ? [.. _parameters]
            : [.. Parameters[..output.WeightOffset], .. new float[output.WeightCount], .. fresh[output.BiasOffset..]];
    }

    private static void RequireFinite(ReadOnlySpan<float> values, int length, string name)
    {
        if (values.Length != length)
            throw NetworkLimits.Refuse($"The network needs {length} {name}, but was given {values.Length}.");
        if (!TensorPrimitives.IsFiniteAll(values))
            throw NetworkLimits.Refuse($"The network's {name} must be finite.");
    }
}
