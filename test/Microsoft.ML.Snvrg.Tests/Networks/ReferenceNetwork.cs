using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Networks;

/// <summary>
/// A network in plain scalar double precision and in host order, written from the layers' definitions. It shares nothing with
/// the kernels. Every operation is recorded on a tape, so one short loop gives the gradient of all of them.
/// </summary>
internal sealed class ReferenceNetwork(Architecture architecture, LearningTask task)
{
    private readonly List<double> _values = [];
    private readonly List<(int Output, int Input, double Slope)> _tape = [];

    /// <summary>How near the last row came to a kink of ReLU or max pooling, where rounding may choose either slope.</summary>
    public double Margin { get; private set; }

    /// <summary>The outputs for one row. Dropout is applied if there is <paramref name="noise"/>, which is the row's own.</summary>
    public double[] Outputs(double[] parameters, float[] features, ulong? noise = null) =>
        [.. Forward(parameters, features, noise).Select(node => _values[node])];

    /// <summary>The mean weighted loss over a batch, and its gradient.</summary>
    public (double Loss, double[] Gradient) Evaluate(double[] parameters, IExamples examples, Batch batch, bool training = true)
    {
        double total = 0;
        double[] gradient = new double[parameters.Length];
        float[] features = new float[examples.Width];
        for (int position = 0; position < batch.Count; position++)
        {
            var (label, weight) = examples.Read(batch[position], features);
            int loss = Loss(Forward(parameters, features, training ? SplitMix.Derive(batch.Noise, batch[position]) : null), label);
            total += weight * _values[loss] / batch.Count;

            double[] slopes = new double[_values.Count];
            slopes[loss] = (double)weight / batch.Count;
            for (int i = _tape.Count - 1; i >= 0; i--)
                slopes[_tape[i].Input] += slopes[_tape[i].Output] * _tape[i].Slope;
            for (int i = 0; i < gradient.Length; i++)
                gradient[i] += slopes[i];
        }

        return (total, gradient);
    }

    private static bool IsKept(ulong noise, int layer, int index, float rate)
    {
        uint bits = ((uint)index * 0x9E3779B9) ^ (uint)SplitMix.Derive(noise, layer);
        bits = (bits ^ (bits >> 16)) * 0x85EBCA6B;
        bits = (bits ^ (bits >> 13)) * 0xC2B2AE35;
        return (bits ^ (bits >> 16)) / 4294967296.0 >= rate;
    }

    /// <summary>By its power series, ½ + φ(x) · (x + x³/3 + x⁵/(3·5) + …).</summary>
    private static double NormalDistribution(double x)
    {
        x = Math.Clamp(x, -8, 8);
        double sum = 0, term = x;
        for (int odd = 3; Math.Abs(term) > 1e-18; odd += 2)
        {
            sum += term;
            term *= x * x / odd;
        }

        return 0.5 + (sum * Math.Exp(-x * x / 2) / Math.Sqrt(2 * Math.PI));
    }

    private int[] Forward(double[] parameters, float[] features, ulong? noise)
    {
        // Node i is parameter i.
        _values.Clear();
        _tape.Clear();
        _values.AddRange(parameters);
        Margin = double.PositiveInfinity;

        int[] nodes = [.. features.Select(feature => Node(feature))];
        List<int[]> inputs = [];
        foreach (var (index, placed) in architecture.Layers.Index())
        {
            int[] input = nodes;
            inputs.Add(input);
            nodes = placed.Layer switch
            {
                ResidualLayer layer =>
                    [.. input.Zip(inputs[index - layer.Length], (a, b) => Node(_values[a] + _values[b], (a, 1), (b, 1)))],
                GroupNormLayer layer => [.. input.Chunk(input.Length / layer.Groups).SelectMany(Standardize).Select((node, i) =>
                    Affine(placed.BiasOffset + (i / placed.Input.Pixels), placed.WeightOffset + (i / placed.Input.Pixels), [node]))],
                GlobalAveragePoolLayer => [.. input.Chunk(placed.Input.Pixels).Select(Mean)],
                _ => [.. Enumerable.Range(0, placed.Output.Size).Select(i => Apply(placed, index, input, i, noise))],
            };
        }

        return nodes;
    }

    private int Apply(PlacedLayer placed, int layerIndex, int[] input, int i, ulong? noise)
    {
        var (channel, row, column) = (i / placed.Output.Pixels, i % placed.Output.Pixels / placed.Output.Width, i % placed.Output.Width);
        int weights = placed.WeightOffset + (channel * placed.FanIn);
        switch (placed.Layer)
        {
            case DenseLayer:
                return Affine(placed.BiasOffset + channel, weights, input);
            case ConvolutionLayer layer:
                return Affine(placed.BiasOffset + channel, weights, Window(0, placed.Input.Channels, layer));
            case MaxPoolLayer layer:
                return Largest(Window(channel, 1, layer));
            case AveragePoolLayer layer:
                return Mean(Window(channel, 1, layer));
            case GeluLayer:
                double value = _values[input[i]];
                double density = Math.Exp(-value * value / 2) / Math.Sqrt(2 * Math.PI);
                return Node(value * NormalDistribution(value), (input[i], NormalDistribution(value) + (value * density)));
            case ReluLayer:
                return Largest([Node(0), input[i]]);
            case TanhLayer:
                return Node(Math.Tanh(_values[input[i]]), (input[i], Math.Pow(Math.Cosh(_values[input[i]]), -2)));
            case DropoutLayer layer:
                double gain = noise is null ? 1 : IsKept(noise.Value, layerIndex, i, layer.Rate) ? 1 / (1.0 - layer.Rate) : 0;
                return Node(gain * _values[input[i]], (input[i], gain));
            default:
                throw new NotSupportedException(placed.Layer.Definition);
        }

        int[] Window(int firstPlane, int planes, WindowLayer layer)
        {
            var (height, width) = (placed.Input.Height, placed.Input.Width);
            var (top, left) = ((row * layer.Stride.Height) - layer.Padding.Height, (column * layer.Stride.Width) - layer.Padding.Width);
            int zero = Node(0), count = 0;
            int[] nodes = new int[planes * layer.Size.Height * layer.Size.Width];
            for (int plane = firstPlane; plane < firstPlane + planes; plane++)
            {
                for (int y = top; y < top + layer.Size.Height; y++)
                {
                    for (int x = left; x < left + layer.Size.Width; x++)
                        nodes[count++] = y >= 0 && y < height && x >= 0 && x < width ? input[(((plane * height) + y) * width) + x] : zero;
                }
            }

            return nodes;
        }
    }

    private int Mean(int[] nodes) => Node(nodes.Average(node => _values[node]), [.. nodes.Select(node => (node, 1.0 / nodes.Length))]);

    private int[] Standardize(int[] nodes)
    {
        int mean = Mean(nodes);
        int[] centred = [.. nodes.Select(node => Node(_values[node] - _values[mean], (node, 1), (mean, -1)))];
        int variance = Mean([.. centred.Select(node => Node(_values[node] * _values[node], (node, 2 * _values[node])))]);
        double inverse = 1 / Math.Sqrt(_values[variance] + 1e-5);
        return [.. centred.Select(node =>
            Node(_values[node] * inverse, (node, inverse), (variance, -0.5 * _values[node] * Math.Pow(inverse, 3))))];
    }

    private int Affine(int bias, int weights, int[] inputs)
    {
        int sum = Node(_values[bias], (bias, 1));
        for (int i = 0; i < inputs.Length; i++)
        {
            _values[sum] += _values[weights + i] * _values[inputs[i]];
            _tape.Add((sum, weights + i, _values[inputs[i]]));
            _tape.Add((sum, inputs[i], _values[weights + i]));
        }

        return sum;
    }

    private int Largest(int[] nodes)
    {
        int best = nodes.MaxBy(node => _values[node]);
        foreach (int node in nodes.Where(node => _values[node] < _values[best]))
            Margin = Math.Min(Margin, _values[best] - _values[node]);
        return best;
    }

    private int Loss(int[] outputs, float label)
    {
        double first = _values[outputs[0]];
        if (task == LearningTask.Regression)
            return Node((first - label) * (first - label) / 2, (outputs[0], first - label));
        if (task == LearningTask.Binary)
            return Node(Math.Log(1 + Math.Exp(first)) - (label * first), (outputs[0], (1 / (1 + Math.Exp(-first))) - label));

        double total = outputs.Sum(node => Math.Exp(_values[node]));
        int own = outputs[(int)label];
        return Node(Math.Log(total) - _values[own], [.. outputs.Select(node => (node, Math.Exp(_values[node]) / total)), (own, -1)]);
    }

    private int Node(double value, params (int Input, double Slope)[] inputs)
    {
        foreach (var (input, slope) in inputs)
            _tape.Add((_values.Count, input, slope));
        _values.Add(value);
        return _values.Count - 1;
    }
}
