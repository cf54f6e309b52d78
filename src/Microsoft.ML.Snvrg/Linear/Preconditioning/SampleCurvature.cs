using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// A loss's curvature h at a point, for each sampled row z and output, and what a preconditioner needs of it. Making it is collective.
/// </summary>
internal sealed class SampleCurvature
{
    private readonly RowSample _sample;
    private readonly Layout _layout;
    private readonly Workspace _workspace;
    private readonly float[] _curvatures;

    // For each output, the mean leverage and the mean of its square, over all rows.
    private readonly double[] _totals;
    private float[]? _gains;
    private float[]? _leverages;

    public SampleCurvature(RowSample sample, Layout layout, Workspace workspace, float[] point, LossFunction loss)
    {
        _sample = sample;
        _layout = layout;
        _workspace = workspace;
        _curvatures = sample.Derivatives(loss, LossPart.Curvature, point);
        _totals = new double[2 * layout.Outputs];
        Point = point;
        Loss = loss;
        Squares = sample.Moment<Squared>(_curvatures);
    }

    public float[] Point { get; }

    public LossFunction Loss { get; }

    /// <summary>Σ h·z² for each column, and Σ h for the bias.</summary>
    public float[] Squares { get; }

    /// <summary>Σ h·z. Collective at first use.</summary>
    public float[] Sums => field ??= _sample.Moment<Plain>(_curvatures);

    /// <summary>Σ diagonal / (diagonal + ridge), over all outputs.</summary>
    public double EffectiveWeights(float[] ridge) => TensorPrimitives.Dot<float>(Squares, InverseDiagonal(ridge));

    /// <summary>
    /// Finds each row's leverage under the diagonal, which says how much the matrix needs it and how much noise it brings to a batch.
    /// Collective.
    /// </summary>
    public void FindLeverages(float[] ridge)
    {
        _leverages ??= _sample.Products.NewLines();
        _gains ??= _layout.Outputs == 1 ? _sample.Products.NewLines() : _leverages;
        _sample.Products.Multiply<Squared>(InverseDiagonal(ridge), _gains);
        TensorPrimitives.Multiply<float>(_gains, _curvatures, _leverages);
        _workspace.Team.For(_layout.Outputs, (output, _) => SumLeverages(output));
        _workspace.Cluster.Sum(_totals);
    }

    /// <summary>The leverages averaged with themselves as the weights, once each output's have been divided by its stiffness.</summary>
    public double Leverage(Func<int, double> stiffness)
    {
        double noise = Enumerable.Range(0, _layout.Outputs).Sum(output => _totals[(2 * output) + 1] / stiffness(output));
        double mass = Enumerable.Range(0, _layout.Outputs).Sum(output => _totals[2 * output]);
        return mass > 0 ? noise / mass : 1;
    }

    /// <summary>Weighs the rows of a single output by what <see cref="FindLeverages"/> found.</summary>
    public void Weigh(ImportancePool pool) => pool.Weigh(_curvatures, _gains);

    /// <summary>For each output, about so many rows over all ranks, chosen by their leverages.</summary>
    public ThinnedRows[] Thin(double wanted)
    {
        var thinned = new ThinnedRows[_layout.Outputs];
        _workspace.Team.For(_layout.Outputs, (output, _) => thinned[output] = Thin(output, wanted * _sample.Scale / _totals[2 * output]));
        return thinned;
    }

    private float[] InverseDiagonal(float[] ridge)
    {
        float[] inverse = new float[_layout.Length];
        TensorPrimitives.Add<float>(Squares, ridge, inverse);
        TensorPrimitives.Reciprocal<float>(inverse, inverse);
        return inverse;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SumLeverages(int output)
    {
        float[] leverages = _leverages!;
        float[]? chances = _sample.Chances;
        double first = 0, second = 0;
        for (int i = 0, count = _sample.Rows.Count, lanes = _sample.Products.Lanes; i < count; i++)
        {
            double leverage = leverages[(i * lanes) + output];
            first += leverage;
            second += leverage * leverage * (chances?[i] ?? 1);
        }

        _totals[2 * output] = first * _sample.Scale;
        _totals[(2 * output) + 1] = second * _sample.Scale;
    }

    /// <summary>Keeps each row with a chance of its leverage times <paramref name="rate"/>, by systematic sampling.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ThinnedRows Thin(int output, double rate)
    {
        var kept = new List<(Row, float)>();
        var rows = _sample.Rows;
        float[] leverages = _leverages!;
        double due = 0.5;
        for (int i = 0, at = output, lanes = _sample.Products.Lanes; i < rows.Count; i++, at += lanes)
        {
            double chance = leverages[at] * rate;
            chance = chance > 1 ? 1 : chance;
            due += chance;
            if (due >= 1)
            {
                due -= 1;
                kept.Add((rows[i], (float)(_curvatures[at] * _sample.Scale / chance)));
            }
        }

        return new ThinnedRows([.. kept]);
    }
}

/// <summary>
/// Rows z_i and numbers h_i such that Σ h_i·z_i·z_iᵀ, summed over the ranks too, estimates one output's Gauss-Newton matrix.
/// </summary>
internal sealed record ThinnedRows((Row Row, float Curvature)[] Terms);
