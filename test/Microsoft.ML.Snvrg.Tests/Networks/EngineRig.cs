using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Networks;

/// <summary>A Cpu engine with its threads, spoken to in host arrays.</summary>
internal sealed class EngineRig : IDisposable
{
    private readonly WorkerTeam _team;

    public EngineRig(RandomProblem problem, int threads = 1, int? lanes = null, Action poll = null)
    {
        _team = new WorkerTeam(threads);
        Engine = new CpuNetworkEngine(problem.Architecture, problem.Task, problem, _team, poll ?? (() => { }), lanes);
    }

    public CpuNetworkEngine Engine { get; }

    public static double[] Widen(float[] values) => Array.ConvertAll(values, value => (double)value);

    /// <summary>Compares layer by layer, so that a large gradient in one cannot hide a wrong one in another.</summary>
    public static void AssertClose(Architecture architecture, double[] expected, float[] actual)
    {
        var ranges = architecture.Layers.Where(layer => layer.FanIn > 0).Select(layer => (layer.WeightOffset, layer.End));
        foreach (var (start, end) in ranges)
        {
            double tolerance = 1e-6 + (1e-4 * expected[start..end].Max(Math.Abs));
            for (int i = start; i < end; i++)
            {
                if (!(Math.Abs(expected[i] - actual[i]) <= tolerance))
                    Assert.Fail($"Parameter {i} of {architecture.Network}: expected {expected[i]}, got {actual[i]}.");
            }
        }
    }

    public AlignedBuffer Vector(float[] host)
    {
        var vector = Engine.NewVector();
        Engine.Write(host, vector);
        return vector;
    }

    /// <summary>Reads a vector, and checks that nothing has leaked into its padding.</summary>
    public float[] Host(AlignedBuffer vector)
    {
        float[] host = new float[Engine.Dimension];
        Engine.Read(vector, host);
        Assert.True(vector.Span.SequenceEqual(Vector(host).Span), "The padding is not zero.");
        return host;
    }

    public float[] Gradient(Batch batch, float[] x)
    {
        var estimate = Spoilt();
        Engine.Gradient(batch, Vector(x), estimate);
        return Host(estimate);
    }

    public float[] Correct(Batch batch, float[] x, float[] reference, float[] coarse, float damping)
    {
        var estimate = Spoilt();
        Engine.Correct(batch, Vector(x), Vector(reference), Vector(coarse), damping, estimate);
        return Host(estimate);
    }

    public void Dispose()
    {
        Engine.Dispose();
        _team.Dispose();
    }

    private AlignedBuffer Spoilt() => Vector([.. Enumerable.Repeat(float.NaN, Engine.Dimension)]);
}
