using Microsoft.ML.Model.OnnxConverter;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>Writes a network as ONNX nodes. Host order is already ONNX's.</summary>
internal sealed class NetworkOnnxWriter(OnnxContext graph, NetworkModel model) : OnnxChain(graph)
{
    // The variable that each layer so far has read.
    private readonly List<string> _layerInputs = [];

    /// <param name="features">The variable that holds the rows.</param>
    /// <param name="outputs">The predicted label and the scores of a multiclass model, or else the score.</param>
    public void Write(string features, string[] outputs)
    {
        AddScores(features);
        Finish(model.Task, model.Scaling.HasLogLink, outputs);
    }

    /// <summary>Returns the variable that holds the scores before any link or softmax.</summary>
    public string AddScores(string features)
    {
        var input = model.Architecture.Input;
        Last = features;
        Add("Reshape", [Integers(-1, input.Channels, input.Height, input.Width)]);
        Add("Sub", [Floats(model.Scaling.InputOffsets, input.Channels, input.Height, input.Width)]);
        Add("Mul", [Floats(model.Scaling.InputScales, input.Channels, input.Height, input.Width)]);
        if (model.Scaling.CompressedInputs.Length > 0)
            AddCompression(input);
        foreach (var layer in model.Architecture.Layers)
            AddLayer(layer);

        Add("Mul", [Floats([model.Scaling.OutputScale], 1)]);
        Add("Add", [Floats([model.Scaling.OutputOffset], 1)]);
        return Last;
    }

    private static void SetWindow(OnnxNode node, WindowLayer layer)
    {
        static IEnumerable<long> Both(Sides sides) => [sides.Height, sides.Width];
        node.AddAttribute("kernel_shape", Both(layer.Size));
        node.AddAttribute("strides", Both(layer.Stride));

        // Before each axis, and then after each.
        node.AddAttribute("pads", Both(layer.Padding).Concat(Both(layer.Padding)));
    }

    /// <summary>Takes asinh of every input, and keeps that or the input itself by multiplying with zeros and ones.</summary>
    private void AddCompression(Shape input)
    {
        float[] isCompressed = new float[input.Size];
        foreach (int index in model.Scaling.CompressedInputs)
            isCompressed[index] = 1;
        string PerInput(Func<float, float> value) => Floats([.. isCompressed.Select(value)], input.Channels, input.Height, input.Width);

        Add("Min", [PerInput(flag => flag > 0 ? Scaling.CompressionLimit : float.PositiveInfinity)]);
        Add("Max", [PerInput(flag => flag > 0 ? -Scaling.CompressionLimit : float.NegativeInfinity)]);
        string clamped = Last;
        Add("Mul", [PerInput(flag => 1 - flag)]);
        string plain = Last;
        Last = clamped;
        Add("Mul", [PerInput(flag => flag)]);
        Add("Asinh", []);
        Add("Add", [plain]);
    }

    private void AddLayer(PlacedLayer placed)
    {
        var weights = model.Parameters.Slice(placed.WeightOffset, placed.WeightCount);
        var biases = model.Parameters.Slice(placed.BiasOffset, placed.BiasCount);
        _layerInputs.Add(Last);
        switch (placed.Layer)
        {
            case ConvolutionLayer { Filters: var filters, Size: var (height, width) } convolution:
                string kernels = Floats(weights, filters, placed.Input.Channels, height, width);
                SetWindow(Add("Conv", [kernels, Floats(biases, filters)]), convolution);
                break;
            case PoolLayer pool:
                SetWindow(Add(pool is MaxPoolLayer ? "MaxPool" : "AveragePool", []), pool);
                break;
            case DenseLayer dense:
                Add("Flatten", []);
                Add("Gemm", [Floats(weights, dense.Units, placed.FanIn), Floats(biases, dense.Units)]).AddAttribute("transB", 1);
                break;
            case ReluLayer:
                Add("Relu", []);
                break;
            case TanhLayer:
                Add("Tanh", []);
                break;
            case GeluLayer:
                AddGelu();
                break;
            case GroupNormLayer norm:
                AddGroupNorm(norm.Groups, placed.Input, weights, biases);
                break;
            case GlobalAveragePoolLayer:
                Add("GlobalAveragePool", []);
                break;
            case ResidualLayer residual:
                Add("Add", [_layerInputs[^(residual.Length + 1)]]);
                break;
            case DropoutLayer:
                break;
            default:
                throw new NotSupportedException($"{placed.Layer.Definition} has no ONNX form.");
        }
    }

    /// <summary>x · (1 + erf(x / √2)) / 2.</summary>
    private void AddGelu()
    {
        string input = Last;
        Add("Mul", [Floats([MathF.Sqrt(0.5f)], 1)]);
        Add("Erf", []);
        Add("Add", [Floats([1], 1)]);
        Add("Mul", [Floats([0.5f], 1)]);
        Add("Mul", [input]);
    }

    /// <summary>Instance normalisation, with each group laid out as one channel.</summary>
    private void AddGroupNorm(int groups, Shape shape, ReadOnlySpan<float> scales, ReadOnlySpan<float> biases)
    {
        Add("Reshape", [Integers(-1, groups, shape.Size / groups)]);
        Add("InstanceNormalization", [Floats([.. Enumerable.Repeat(1f, groups)], groups), Floats(new float[groups], groups)]).AddAttribute(
            "epsilon", GroupNormLayer.Epsilon);
        Add("Reshape", [Integers(-1, shape.Channels, shape.Height, shape.Width)]);
        Add("Mul", [Floats(scales, shape.Channels, 1, 1)]);
        Add("Add", [Floats(biases, shape.Channels, 1, 1)]);
    }
}
