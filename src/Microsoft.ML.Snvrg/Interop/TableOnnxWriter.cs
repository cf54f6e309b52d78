using Microsoft.ML.Model.OnnxConverter;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>Writes a table's network as ONNX nodes: its encoding, each part, and their sum.</summary>
internal static class TableOnnxWriter
{
    public static void Write(OnnxContext graph, TableModel model, string features, string[] outputs)
    {
        var (chain, encoding) = (new OnnxChain(graph), model.Encoding);
        string From(string input, string operation, params string[] others)
        {
            chain.Last = input;
            var node = chain.Add(operation, others);
            if (operation is "Gather" or "Concat")
                node.AddAttribute("axis", 1);
            if (operation is "Cast")
                node.AddAttribute("to", typeof(float));
            return chain.Last;
        }

        string Pick(string input, IEnumerable<int> columns) =>
            From(input, "Gather", chain.Integers([.. columns.Select(column => (long)column)]));
        string Constants(params float[] values) => chain.Floats(values, values.Length);

        string rows = From(features, "Reshape", chain.Integers(-1, encoding.Columns)), gaps = From(rows, "IsNaN");
        string narrow = From(gaps, "Where", Constants(encoding.Fills), rows);
        if (encoding.Flagged.Length > 0)
            narrow = From(narrow, "Concat", Pick(From(gaps, "Cast"), encoding.Flagged));
        string wide = narrow;
        if (encoding.Ramps is [_, ..] ramps)
        {
            string beyond = From(Pick(narrow, ramps.Select(ramp => ramp.Column)), "Sub", Constants([.. ramps.Select(ramp => ramp.Start)]));
            string heights = From(beyond, "Mul", Constants([.. ramps.Select(ramp => ramp.Slope)]));
            wide = From(narrow, "Concat", From(From(heights, "Relu"), "Min", Constants(1)));
        }

        string sum = Constants(model.Biases);
        foreach (var (part, weight) in model.Parts.Zip(model.Weights).Where(part => part.Second != 0))
        {
            string scores = new NetworkOnnxWriter(graph, part).AddScores(part.Architecture.InputWidth == encoding.Width ? wide : narrow);
            sum = From(From(scores, "Mul", Constants(weight)), "Add", sum);
        }

        chain.Last = sum;
        chain.Finish(model.Task, model.HasLogLink, outputs);
    }
}
