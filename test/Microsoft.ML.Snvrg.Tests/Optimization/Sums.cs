namespace Microsoft.ML.Snvrg.Tests.Optimization;

/// <summary>f_i(x) = sin(a_i·x + b_i) + ‖x‖²/20 in three dimensions: nonconvex, and no two terms alike.</summary>
internal sealed class Waves : IFiniteSum
{
    private readonly double[][] _terms;

    public Waves(int count, int seed = 0)
    {
        var random = new Random(seed);
        _terms = [.. Enumerable.Range(0, count).Select(_ => Enumerable.Range(0, 4).Select(_ => (2 * random.NextDouble()) - 1).ToArray())];
    }

    public static double[] Start => [0.5, -1, 2];

    public int Count => _terms.Length;

    public double Value(ReadOnlySpan<double> x)
    {
        double sum = 0;
        foreach (double[] term in _terms)
            sum += Math.Sin(Phase(term, x));
        return (sum / Count) + (((x[0] * x[0]) + (x[1] * x[1]) + (x[2] * x[2])) / 20);
    }

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        double slope = Math.Cos(Phase(_terms[term], x));
        for (int j = 0; j < 3; j++)
            sum[j] += (slope * _terms[term][j]) + (x[j] / 10);
    }

    private static double Phase(double[] term, ReadOnlySpan<double> x) => (term[0] * x[0]) + (term[1] * x[1]) + (term[2] * x[2]) + term[3];
}

/// <summary>f_i(x) = x in one dimension. With a step of 1 from 0, iterate t is −t, so an output says which iterate it is.</summary>
internal sealed class Ramp(int count) : IFiniteSum
{
    public int Count => count;

    public long Calls { get; private set; }

    public Func<double, double> Objective { get; init; } = x => x;

    public double Value(ReadOnlySpan<double> x) => Objective(x[0]);

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        Calls++;
        sum[0]++;
    }
}

/// <summary>Keeps every request for a gradient, in order.</summary>
internal sealed class Recorder(IFiniteSum inner) : IFiniteSum
{
    public Queue<(int Term, double[] Point)> Calls { get; } = [];

    public int Count => inner.Count;

    public double Value(ReadOnlySpan<double> x) => inner.Value(x);

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        Calls.Enqueue((term, x.ToArray()));
        inner.AddGradient(term, x, sum);
    }

    /// <summary>Removes the oldest requests, which must all be at one point.</summary>
    public (int[] Terms, double[] Point) TakeBatch(int size)
    {
        var calls = Enumerable.Range(0, size).Select(_ => Calls.Dequeue()).ToArray();
        Assert.All(calls, call => Assert.True(call.Point.SequenceEqual(calls[0].Point)));
        return ([.. calls.Select(call => call.Term)], calls[0].Point);
    }
}
