using System.Buffers.Binary;
using System.Text;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>
/// Adds the arithmetic of <see cref="Amounts"/> to an ONNX model. ML.NET exports no step that could do it, and keeps its ONNX types to
/// itself. But a protobuf message that is written after another is merged into it, so these nodes need only follow the model's bytes.
/// </summary>
internal sealed class OnnxSums
{
    public const string Prediction = "Prediction", Lower = "Lower", Upper = "Upper";

    // The numbers of fields in onnx.proto, by their message and name.
    private const int ModelGraph = 7, GraphNode = 1, GraphOutput = 12;
    private const int NodeInput = 1, NodeOutput = 2, NodeOperator = 4, NodeAttribute = 5;
    private const int AttributeName = 1, AttributeFloat = 2, AttributeType = 20;
    private const int ValueName = 1, ValueType = 2, TypeTensor = 1;
    private const int TensorElement = 1, TensorShape = 2, ShapeDimension = 1, DimensionSize = 1;

    // The code of a float, both as an attribute's type and as a tensor's.
    private const int FloatCode = 1;

    // Protobuf's wire types.
    private const int Whole = 0, Delimited = 2, Fixed32 = 5;

    private readonly List<byte> _graph = [];
    private int _nodes;

    public static void Append(Stream model, CleaningRules rules)
    {
        var sums = new OnnxSums();
        if (rules is { Exposure: string exposure, Power: float power })
            sums.Total(exposure, power, rules.Interval);
        else if (rules.Interval is IntervalRule rule)
            sums.Bounds(rule);
        if (sums._nodes > 0)
            model.Write(Field(ModelGraph, [.. sums._graph]));
    }

    private void Total(string exposure, float power, IntervalRule? rule)
    {
        string Finite(string value) => Node("Min", value, Constant(float.MaxValue));
        string rate = Finite("Score" + OnnxFile.Suffix), total = Finite(Node("Mul", rate, exposure));
        Output(Prediction, total);
        if (rule is not { Below: float below, Above: float above })
            return;

        string spread = Finite(Node("Mul", Node("Pow", exposure, Constant(0.5f)), Node("Pow", rate, Constant(power / 2))));
        Output(Lower, Node("Max", Node("Sub", total, Node("Mul", spread, Constant(below))), Constant(0)));
        Output(Upper, Finite(Node("Add", total, Node("Mul", spread, Constant(above)))));
    }

    private void Bounds(IntervalRule rule)
    {
        string first = Amounts.LowerScore + OnnxFile.Suffix, second = Amounts.UpperScore + OnnxFile.Suffix;
        string middle = Node("Mul", Node("Add", first, second), Constant(0.5f));
        string margin = Constant(rule.Margin), floor = Constant(rule.Floor ?? float.MinValue);
        Output(Lower, Node("Max", Node("Min", Node("Sub", Node("Min", first, second), margin), middle), floor));
        Output(Upper, Node("Max", Node("Max", Node("Add", Node("Max", first, second), margin), middle), floor));
    }

    private string Constant(float value)
    {
        var bits = new byte[sizeof(float)];
        BinaryPrimitives.WriteSingleLittleEndian(bits, value);
        byte[] attribute =
            [.. Text(AttributeName, "value_float"), .. Tag(AttributeFloat, Fixed32), .. bits, .. Number(AttributeType, FloatCode)];
        return Add("Constant", Field(NodeAttribute, attribute));
    }

    private string Node(string operation, string left, string right) =>
        Add(operation, [.. Text(NodeInput, left), .. Text(NodeInput, right)]);

    /// <summary>Declares a float for each row, of any number of rows.</summary>
    private void Output(string name, string value)
    {
        byte[] shape = [.. Field(ShapeDimension, []), .. Field(ShapeDimension, Number(DimensionSize, 1))];
        byte[] type = Field(TypeTensor, [.. Number(TensorElement, FloatCode), .. Field(TensorShape, shape)]);
        string output = Add("Identity", Text(NodeInput, value), name + OnnxFile.Suffix);
        _graph.AddRange(Field(GraphOutput, [.. Text(ValueName, output), .. Field(ValueType, type)]));
    }

    // No column of a user's starts with a space.
    private string Add(string operation, byte[] arguments, string? output = null)
    {
        output ??= $" sum {++_nodes}";
        _graph.AddRange(Field(GraphNode, [.. arguments, .. Text(NodeOutput, output), .. Text(NodeOperator, operation)]));
        return output;
    }

    private static byte[] Text(int field, string text) => Field(field, Encoding.UTF8.GetBytes(text));

    private static byte[] Field(int field, byte[] content) => [.. Tag(field, Delimited), .. Varint(content.Length), .. content];

    private static byte[] Number(int field, int value) => [.. Tag(field, Whole), .. Varint(value)];

    private static byte[] Tag(int field, int wireType) => Varint((field << 3) | wireType);

    private static byte[] Varint(int value) => value < 0x80 ? [(byte)value] : [(byte)((value & 0x7f) | 0x80), .. Varint(value >> 7)];
}
