using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Tests.Networks;

/// <summary>A network, and random weighted rows for it, from a seed.</summary>
internal sealed class RandomProblem : IExamples, ISparseExamples
{
    private readonly Random _random;
    private readonly (float Label, float Weight)[] _targets;
    private SparseScaling _sparseScaling;

    /// <summary>With no network or task given, it draws one; the networks have odd sizes and every kind of layer.</summary>
    public RandomProblem(int seed, int rows, Network network = null, LearningTask? task = null)
    {
        _random = new Random(seed);
        Task = task ?? (LearningTask)(seed % 3);
        network ??= DrawNetwork();
        Architecture = new Architecture(
            network, network.InputShape?.Size ?? _random.Next(1, 70), Task == LearningTask.Multiclass ? _random.Next(2, 20) : 1);
        Features = [.. Enumerable.Range(0, rows).Select(_ => Draw(Width, 1))];
        _targets = [.. Features.Select(_ => (DrawLabel(), 0.25f + (1.5f * _random.NextSingle())))];
    }

    public LearningTask Task { get; }

    public Architecture Architecture { get; }

    public float[][] Features { get; }

    public int Count => Features.Length;

    public int Width => Architecture.InputWidth;

    /// <summary>What <see cref="MakeSparse"/> drew. Rows are read through it.</summary>
    public Scaling Scaling { get; private set; }

    public ISparseExamples Sparse => _sparseScaling is null ? null : this;

    public float[] Baseline => _sparseScaling.Baseline;

    public double Density { get; set; }

    /// <summary>A network whose windows, strides and paddings differ down and across. Half of them read a signal.</summary>
    public static Network DrawRectangular(int seed)
    {
        var random = new Random(seed);
        var network = Network.Input(random.Next(1, 5), seed % 2 == 0 ? 1 : random.Next(2, 12), random.Next(2, 45));
        Shape Now() => new Architecture(network, network.InputShape.Value.Size, 1).Layers[^1].Input;
        (int Height, int Width) Window(int most) =>
            (random.Next(Math.Min(most, Now().Height)) + 1, random.Next(Math.Min(most, Now().Width)) + 1);
        (int, int) Stride() => (Math.Max(1, random.Next(-2, 4)), Math.Max(1, random.Next(-2, 4)));
        for (int blocks = random.Next(1, 4); blocks > 0; blocks--)
        {
            var size = Window(7);
            int filters = random.Next(2) == 0 ? random.Next(1, 8) : random.Next(8, 36);
            network = network.Convolution(filters, size, Stride(), (random.Next(size.Height), random.Next(size.Width)));
            network = (random.Next(5), Math.Min(Now().Height, Now().Width)) switch
            {
                (0 or 1, > 1) => network.Relu().MaxPool(2),
                (0 or 2, _) => network.MaxPool(Window(3), Stride()).Relu(),
                (3, _) => network.Tanh().AveragePool(Window(4), Stride()),
                _ => network.Tanh(),
            };
        }

        return network;
    }

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        Features[row].CopyTo(features);
        Scaling?.ScaleInputs(features, features);
        return _targets[row];
    }

    public (float Label, float Weight) Read(int row, SparseRow features)
    {
        int[] columns = [.. Enumerable.Range(0, Width).Where(column => Features[row][column] != 0)];
        _sparseScaling.ScaleInputs(Array.ConvertAll(columns, column => Features[row][column]), columns, features);
        return _targets[row];
    }

    /// <summary>
    /// Zeroes most features, but none in row 1 and all in row 2. The scaling centres every column and compresses some,
    /// and takes the zeros of the first, the last and one other far from the origin.
    /// </summary>
    public RandomProblem MakeSparse(double density)
    {
        foreach (var (row, features) in Features.Index())
        {
            for (int column = 0; column < Width; column++)
                features[column] *= row == 1 || (row != 2 && _random.NextDouble() < density) ? 1 : 0;
        }

        Scaling = new Scaling(Draw(Width, 0.3f), Draw(Width, 2), OutputOffset: 0, OutputScale: 1)
        {
            CompressedInputs = [.. Enumerable.Range(0, Width / 7).Select(i => 7 * i)],
        };
        foreach (int column in new[] { 0, 100, Width - 1 })
            (Scaling.InputOffsets[column], Scaling.InputScales[column]) = (column == 0 ? 100 : 5, 1);
        _sparseScaling = new SparseScaling(Scaling);
        Density = density;
        return this;
    }

    /// <summary>Starting parameters, disturbed so that no bias is zero.</summary>
    public float[] DrawPoint() =>
        [.. Architecture.Initialize((ulong)_random.Next()).Zip(Draw(Architecture.ParameterCount, 0.03f), (start, noise) => start + noise)];

    public float[] Draw(int count, float bound) => [.. Enumerable.Range(0, count).Select(_ => bound * ((2 * _random.NextSingle()) - 1))];

    private float DrawLabel() => Task == LearningTask.Regression ? Draw(1, 2)[0] : _random.Next(Math.Max(2, Architecture.Outputs));

    private Network DrawNetwork()
    {
        var network = _random.Next(6) == 0 ? Network.Input() : Network.Input(_random.Next(1, 5), _random.Next(5, 16), _random.Next(5, 22));
        for (int blocks = network.InputShape is null ? 0 : _random.Next(4); blocks > 0; blocks--)
            network = AppendImageBlock(network);
        for (int blocks = _random.Next(3); blocks > 0; blocks--)
            network = AppendValuewise(network.Dense(_random.Next(1, 75)));
        return network;
    }

    private Network AppendImageBlock(Network network)
    {
        if (_random.Next(5) > 0)
        {
            int size = _random.Next(1, Math.Min(5, Side(network)) + 1),
                filters = _random.Next(2) == 0 ? _random.Next(1, 8) : _random.Next(8, 36);
            network = network.Convolution(filters, size, Math.Max(1, _random.Next(-2, 4)), _random.Next(2) * _random.Next(size));
        }

        int window = _random.Next(1, Math.Min(3, Side(network)) + 1);
        return (_random.Next(6), Side(network)) switch
        {
            (0 or 1, > 1) => network.Relu().MaxPool(2),
            (2, > 1) => network.MaxPool(2).Relu(),
            (3, _) => AppendValuewise(network).MaxPool(window, _random.Next(1, 4)),
            (4, _) => AppendValuewise(network).AveragePool(window, _random.Next(1, 4)),
            _ => AppendValuewise(network),
        };

        static int Side(Network network)
        {
            var shape = new Architecture(network, network.InputShape.Value.Size, 1).Layers[^1].Input;
            return Math.Min(shape.Height, shape.Width);
        }
    }

    private Network AppendValuewise(Network network) => _random.Next(5) switch
    {
        0 => network.Relu(),
        1 => network.Tanh(),
        2 => network.Relu().Dropout(0.3f),
        3 => network.Dropout(0.5f).Tanh(),
        _ => network,
    };
}
