using Microsoft.ML.Model.OnnxConverter;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>A chain of ONNX nodes, each of which reads the one before.</summary>
internal class OnnxChain(OnnxContext graph)
{
    private const int MinOpset = 9;

    /// <summary>The variable that the next node reads.</summary>
    public string Last { get; set; } = "";

    /// <summary>Turns the scores into the model's outputs.</summary>
    public void Finish(LearningTask task, bool hasLogLink, string[] outputs)
    {
        graph.CheckOpSetVersion(MinOpset, NetworkModelParameters.LoaderSignature);
        if (hasLogLink)
            Add("Min", [Floats([Scaling.MaxExponent], 1)]);
        if (task != LearningTask.Multiclass)
        {
            Add(hasLogLink ? "Exp" : "Identity", [], outputs[0]);
            return;
        }

        Add("Softmax", [], outputs[1]).AddAttribute("axis", 1);
        Add("ArgMax", []).AddAttribute("axis", 1);

        // Keys count from 1.
        Add("Add", [Integers(1)]);
        Add("Cast", [], outputs[0]).AddAttribute("to", typeof(uint));
    }

    public OnnxNode Add(string operation, string[] otherInputs, string? output = null)
    {
        string[] inputs = [Last, .. otherInputs];
        Last = output ?? graph.AddIntermediateVariable(type: null, $"{operation}Output", skip: true);
        return graph.CreateNode(operation, inputs, [Last], graph.GetNodeName(operation), domain: "");
    }

    public string Floats(ReadOnlySpan<float> values, params long[] shape) => graph.AddInitializer(values.ToArray(), shape, "Floats");

    public string Integers(params long[] values) => graph.AddInitializer(values, [(long)values.Length], "Integers");
}
