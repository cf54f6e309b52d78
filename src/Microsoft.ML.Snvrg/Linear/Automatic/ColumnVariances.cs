using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// The variance of each weight if the columns were uncorrelated: the reciprocal of the centred Gauss-Newton matrix's diagonal plus
/// the ridge. Every method is collective.
/// </summary>
internal sealed class ColumnVariances
{
    private readonly RowSample _sample;
    private readonly Layout _layout;
    private readonly Workspace _workspace;
    private readonly float[] _ridge;
    private readonly float[] _variances;
    private readonly float[]? _means;

    /// <param name="sample">The rows.</param>
    /// <param name="layout">The vectors' layout.</param>
    /// <param name="workspace">The run's resources.</param>
    /// <param name="curvatures">Each row's weighted curvatures.</param>
    /// <param name="ridge">The regularizer's curvature, or <see cref="float.MaxValue"/> for a weight that cannot move.</param>
    /// <param name="centres">Whether to centre the columns.</param>
    public ColumnVariances(RowSample sample, Layout layout, Workspace workspace, float[] curvatures, float[] ridge, bool centres)
    {
        _sample = sample;
        _layout = layout;
        _workspace = workspace;
        _ridge = ridge;
        _variances = GC.AllocateUninitializedArray<float>(layout.Length);
        _means = centres ? GC.AllocateUninitializedArray<float>(layout.Length) : null;
        Update(curvatures);
    }

    /// <summary>Σ diagonal / (diagonal + ridge).</summary>
    public double EffectiveWeights { get; private set; }

    public void Update(float[] curvatures)
    {
        _sample.Moment<Squared>(curvatures, _variances);
        if (_means is not null)
            _sample.Moment<Plain>(curvatures, _means);
        double[] counts = new double[_layout.Outputs];
        _workspace.Team.For(counts.Length, (output, _) => counts[output] = Invert(output));
        EffectiveWeights = counts.Sum();
    }

    /// <summary>q_i = Σ_j (z_ij − mean_j)² · variance_j, with the square multiplied out so that sparse rows stay sparse.</summary>
    public void FindScoreVariances(float[] lines)
    {
        _sample.Products.Multiply<Squared>(_variances, lines);
        if (_means is null)
            return;

        float[] cross = new float[_layout.Length];
        TensorPrimitives.Multiply<float>(_variances, _means, cross);
        for (int output = 0; output < _layout.Outputs; output++)
        {
            var own = _layout.Output(cross, output);
            float constant = TensorPrimitives.Dot<float>(own, _layout.Output(_means, output));
            TensorPrimitives.Multiply(own, -2, own);
            own[_layout.Bias] = constant;
        }

        float[] rest = _sample.Products.NewLines();
        _sample.Products.Multiply<Plain>(cross, rest);
        TensorPrimitives.Add<float>(lines, rest, lines);
        TensorPrimitives.Max(lines, 0f, lines);
    }

    /// <summary>Turns one output's sums into means and variances, with zeros for a column without curvature. Returns its effective weights.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Invert(int output)
    {
        var own = _layout.Output(_variances, output);
        var ownMeans = _means is null ? default : _layout.Output(_means, output);
        float total = Math.Max(float.Epsilon, own[_layout.Bias]);
        own[_layout.Bias] = 0;
        if (_means is not null)
            ownMeans[_layout.Bias] = 0;

        Span<Simd256> squares = Simd256.Cast(own), means = Simd256.Cast(ownMeans), ridge = Simd256.Cast(_layout.Output(_ridge, output));
        Simd256 count = 0;
        for (int j = 0; j < squares.Length; j++)
        {
            var mean = means.IsEmpty ? 0 : means[j] /= total;
            var centred = squares[j] - (total * mean * mean);
            squares[j] = (1 / (centred + ridge[j])) & Simd256.Less(0, centred) & Simd256.Less(ridge[j], float.MaxValue);
            count.AddProduct(centred, squares[j]);
        }

        return count.Sum();
    }
}
