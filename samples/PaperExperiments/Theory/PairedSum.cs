using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg;

namespace Samples.PaperExperiments.Theory;

/// <summary>
/// Terms in pairs, f_i(x) = F(x) ± c · (‖x‖²/2 − (u·x)² + u·x), with a random unit vector u for each pair and c the
/// curvature of F. The pairs cancel, so F, L and Δ are the same for every n, and ∇F is known without a pass over the terms.
/// </summary>
internal sealed class PairedSum : IFiniteSum
{
    public const int Dimension = 8;

    private readonly Landscape _landscape;
    private readonly double[] _directions;
    private readonly double[] _point = [.. Enumerable.Repeat(double.NaN, Dimension)];
    private readonly double[] _gradient = new double[Dimension];

    public PairedSum(Landscape landscape, int pairs)
    {
        (_landscape, Count) = (landscape, 2 * pairs);
        var random = new Random(pairs);
        _directions = [.. Enumerable.Range(0, pairs * Dimension).Select(_ => (random.Next(2) == 0 ? 1 : -1) / Math.Sqrt(Dimension))];
    }

    public int Count { get; }

    /// <summary>The paper's L. The added Hessians are ±c times a reflection, so they stretch every direction by exactly c.</summary>
    public double Smoothness => Math.Sqrt(2) * _landscape.Curvature;

    public double[] Start => [.. Enumerable.Repeat(_landscape.Start, Dimension)];

    /// <summary>Identifies the problem in the settings of a run.</summary>
    public string Name => $"{_landscape.Name} from {_landscape.Start}, d = {Dimension}, n = {Count}";

    public double Value(ReadOnlySpan<double> x)
    {
        double value = 0;
        for (int j = 0; j < Dimension; j++)
            value += _landscape.Term(j, x[j]);
        return value;
    }

    /// <summary>∇F(x), valid until the next call. A batch asks about one point many times, so the last answer is kept.</summary>
    public ReadOnlySpan<double> Gradient(ReadOnlySpan<double> x)
    {
        if (!MemoryMarshal.AsBytes(x).SequenceEqual(MemoryMarshal.AsBytes(_point.AsSpan())))
        {
            x.CopyTo(_point);
            for (int j = 0; j < Dimension; j++)
                _gradient[j] = _landscape.Slope(j, x[j]);
        }

        return _gradient;
    }

    public void AddGradient(int term, ReadOnlySpan<double> x, Span<double> sum)
    {
        ReadOnlySpan<double> u = _directions.AsSpan(term / 2 * Dimension, Dimension), gradient = Gradient(x);
        double along = 0, scale = (1 - (2 * (term & 1))) * _landscape.Curvature;
        for (int j = 0; j < u.Length; j++)
            along += u[j] * x[j];
        for (int j = 0; j < u.Length; j++)
            sum[j] += gradient[j] + (scale * (x[j] + ((1 - (2 * along)) * u[j])));
    }
}
