using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Tests.Networks;

/// <summary>A network, and random weighted rows for it, from a seed.</summary>
internal sealed class RandomProblem : IExamples
{
    private readonly Random _random;
    private readonly (float Label, float Weight)[] _targets;

    /// <summary>With no network or task given, it draws one; the networks have odd sizes and every kind of layer.</summary>
    public RandomProblem(int seed, int rows, Network network = null, LearningTask? task = null)
    {
        _random = new Random(seed);
        Task = task ?? (LearningTask)(seed % 3);
        network ??= DrawNetwork();
        Architecture = new Architecture(network, network.InputShape?.Size ?? _random.Next(1, 70), Task == LearningTask.Multiclass ? _random.Next(2, 20) : 1);
        Features = [.. Enumerable.Range(0, rows).Select(_ => Draw(Width, 1))];
        _targets = [.. Features.Select(_ => (DrawLabel(), 0.25f + (1.5f * _random.NextSingle())))];
    }

    public LearningTask Task { get; }

    public Architecture Architecture { get; }

    public float[][] Features { get; }

    public int Count => Features.Length;

    public int Width => Architecture.InputWidth;

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        Features[row].CopyTo(features);
        return _targets[row];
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
            int size = _random.Next(1, Math.Min(5, Side(network)) + 1), filters = _random.Next(2) == 0 ? _random.Next(1, 8) : _random.Next(8, 36);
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
