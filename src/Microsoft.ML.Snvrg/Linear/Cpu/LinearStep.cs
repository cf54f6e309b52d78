using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Metrics;
using Microsoft.ML.Snvrg.Linear.Penalties;

namespace Microsoft.ML.Snvrg.Linear.Cpu;

/// <summary>The step that <see cref="ILinearEngine{TVector}"/> spells out, an output at a time.</summary>
internal sealed class LinearStep
{
    private const int LeastParallelWork = 1 << 15;

    private readonly Layout _layout;
    private readonly WorkerTeam _team;
    private readonly float[]?[] _scratch;
    private readonly Action<int, int> _stepOutput;
    private float[] _x = [];
    private float[] _estimate = [];
    private float _stepSize;

    public LinearStep(Layout layout, WorkerTeam team) => (_layout, _team, _scratch, _stepOutput) = (layout, team, new float[team.Size][], StepOutput);

    public Regularizer? Regularizer { get; set; }

    public Metric[] Metrics { get; set; } = [];

    public void Take(float[] x, float[] estimate, float stepSize)
    {
        (_x, _estimate, _stepSize) = (x, estimate, stepSize);
        if (_layout.Outputs * ((long)_layout.Stride + Metrics[0].Factors.Values.Length) >= LeastParallelWork)
        {
            _team.For(_layout.Outputs, _stepOutput);
            return;
        }

        for (int output = 0; output < _layout.Outputs; output++)
            StepOutput(output, 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private unsafe void StepOutput(int output, int worker)
    {
        var (metric, regularizer, stride) = (Metrics[output], Regularizer!, _layout.Stride);
        var scratch = (_scratch[worker] ??= new float[3 * stride]).AsSpan();
        Span<float> x = _layout.Output(_x, output), estimate = _layout.Output(_estimate, output);
        Span<float> slopes = scratch[..stride], gradient = scratch.Slice(stride, stride), direction = scratch[(2 * stride)..];
        regularizer.Slopes(x, slopes);

        float biasSlope = estimate[_layout.Bias];
        Lanes step = _stepSize, smooth = regularizer.IsSmooth ? 1 : 0, threshold = regularizer.IsSmooth ? 0 : _stepSize, moved = 0;
        int length = stride / Lanes.Count;
        fixed (Lanes* w = Lanes.Of(x), v = Lanes.Of(estimate), s = Lanes.Of(slopes), g = Lanes.Of(gradient), p = Lanes.Of(direction))
        fixed (Lanes* l2 = Lanes.Of(regularizer.L2.AsSpan()), mean = Lanes.Of(metric.Mean.AsSpan()), diagonal = Lanes.Of(metric.Diagonal.AsSpan()))
        {
            for (int j = 0; j < length; j++)
            {
                g[j] = v[j] + (l2[j] * w[j]) - (mean[j] * biasSlope) + (smooth * Lanes.CopySign(s[j], w[j]));
                p[j] = diagonal[j] * g[j];
            }

            metric.AddFactors(gradient, direction);
            for (int j = 0; j < length; j++)
            {
                var free = w[j] - (step * p[j]);
                var reach = threshold * diagonal[j] * s[j];
                var next = free - Lanes.Max(-reach, Lanes.Min(reach, free));
                moved = Lanes.MultiplyAdd(mean[j], next - w[j], moved);
                w[j] = next;
            }
        }

        x[_layout.Bias] -= (_stepSize * metric.InverseBiasCurvature * biasSlope) + moved.Sum();
    }
}
