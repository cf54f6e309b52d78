using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>The step that <see cref="ILinearEngine{TVector}"/> spells out, an output at a time.</summary>
internal sealed class LinearStep
{
    // Chosen by hand: a step over fewer values than this ends before other threads could help.
    private const int MinParallelWork = 1 << 15;

    private readonly Layout _layout;
    private readonly WorkerTeam _team;
    private readonly float[]?[] _scratch;
    private readonly Action<int, int> _stepOutput;
    private float[]? _jointGradient;
    private float[] _x = [];
    private float[] _estimate = [];
    private float _stepSize;

    public LinearStep(Layout layout, WorkerTeam team)
    {
        _layout = layout;
        _team = team;
        _scratch = new float[team.Size][];
        _stepOutput = StepOutput;
    }

    public Regularizer? Regularizer { get; set; }

    public OutputPreconditioner[] Preconditioners { get; set; } = [];

    public FactorRows? Joint { get; set; }

    public void Take(float[] x, float[] estimate, float stepSize)
    {
        if (Joint is not null)
        {
            StepJointly(x, estimate, stepSize);
            return;
        }

        _x = x;
        _estimate = estimate;
        _stepSize = stepSize;
        if (_layout.Outputs * ((long)_layout.Stride + Preconditioners[0].Factors.Values.Length) >= MinParallelWork)
        {
            _team.For(_layout.Outputs, _stepOutput);
            return;
        }

        for (int output = 0; output < _layout.Outputs; output++)
            StepOutput(output, 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void StepJointly(float[] x, float[] estimate, float stepSize)
    {
        float[] gradient = _jointGradient ??= new float[_layout.Length];
        for (int output = 0; output < _layout.Outputs; output++)
        {
            Regularizer!.Slopes(_layout.Output(x, output), _layout.Output(gradient, output));
            Span<Simd256> w = Simd256.Cast(_layout.Output(x, output)), g = Simd256.Cast(_layout.Output(gradient, output));
            Span<Simd256> v = Simd256.Cast(_layout.Output(estimate, output)), l2 = Simd256.Cast(Regularizer.L2.AsSpan());
            for (int j = 0; j < g.Length; j++)
                g[j] = v[j] + (l2[j] * w[j]) + Simd256.CopySign(g[j], w[j]);
        }

        Joint!.AddProjections(gradient, -stepSize, x);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private unsafe void StepOutput(int output, int worker)
    {
        var preconditioner = Preconditioners[output];
        var regularizer = Regularizer!;
        int stride = _layout.Stride;
        var scratch = (_scratch[worker] ??= new float[3 * stride]).AsSpan();
        Span<float> x = _layout.Output(_x, output), estimate = _layout.Output(_estimate, output);
        Span<float> slopes = scratch[..stride], gradient = scratch.Slice(stride, stride), direction = scratch[(2 * stride)..];
        regularizer.Slopes(x, slopes);

        float biasSlope = estimate[_layout.Bias];
        Simd256 step = _stepSize;
        Simd256 smooth = regularizer.IsSmooth ? 1 : 0;
        Simd256 threshold = regularizer.IsSmooth ? 0 : _stepSize;
        Simd256 moved = 0;
        int length = stride / Simd256.Lanes;
        fixed (Simd256* w = Simd256.Cast(x),
            v = Simd256.Cast(estimate),
            s = Simd256.Cast(slopes),
            g = Simd256.Cast(gradient),
            p = Simd256.Cast(direction))
        fixed (Simd256* l2 = Simd256.Cast(regularizer.L2.AsSpan()),
            mean = Simd256.Cast(preconditioner.Mean.AsSpan()),
            diagonal = Simd256.Cast(preconditioner.Diagonal.AsSpan()))
        {
            for (int j = 0; j < length; j++)
            {
                g[j] = v[j] + (l2[j] * w[j]) - (mean[j] * biasSlope) + (smooth * Simd256.CopySign(s[j], w[j]));
                p[j] = diagonal[j] * g[j];
            }

            preconditioner.AddFactors(gradient, direction);
            for (int j = 0; j < length; j++)
            {
                var free = w[j] - (step * p[j]);
                var reach = threshold * diagonal[j] * s[j];
                var next = free - Simd256.Max(-reach, Simd256.Min(reach, free));
                moved = Simd256.MultiplyAdd(mean[j], next - w[j], moved);
                w[j] = next;
            }
        }

        x[_layout.Bias] -= (_stepSize * preconditioner.InverseBiasCurvature * biasSlope) + moved.Sum();
    }
}
