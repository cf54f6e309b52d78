using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// Builds each output's preconditioner from the Gauss-Newton matrix of a sample, at a cost that suits the width: the whole
/// matrix where that is affordable, else its diagonal with a few leading eigenvectors, else the diagonal alone.
/// </summary>
/// <param name="sample">The rows.</param>
/// <param name="layout">The vectors' layout.</param>
/// <param name="totalRows">The rows on all ranks.</param>
/// <param name="valuesPerRow">The stored values in an average row.</param>
/// <param name="rarity">For each column, 1 if few rows have it, down to 0 if many do.</param>
/// <param name="workspace">The run's resources.</param>
/// <remarks>The constants were tuned by hand for the time to converge, which the linear benchmark measures.</remarks>
internal sealed class PreconditionerBuilder(RowSample sample, Layout layout, long totalRows, double valuesPerRow, float[] rarity, Workspace workspace)
{
    // Keeps the step finite where the loss is flat, as for a class that never occurs.
    private const float MinCurvature = 1e-9f;

    // A rare column is treated as if this many more rows had it. A full step along a rarer one would make its few rows very noisy.
    private const float PhantomRows = 16;

    // The rows that the matrix is estimated from: so many for each column or eigenvector, and never fewer than the minimum.
    private const int RowsPerColumn = 8;
    private const int MinRowsIfFull = 2048;
    private const int RowsPerEigenvector = 32;
    private const int MinRowsIfPartial = 384;

    // Limits on memory: 64 MB of factors in all.
    private const int MaxFactorValues = 1 << 24;
    private const int MaxFullColumns = 2048;
    private const int MaxRank = 32;

    // The whole matrix may cost what so many passes do, or so many vector multiply-adds, which nobody would notice.
    private const double MaxFullCostInPasses = 5;
    private const double UnnoticedCost = 2e7;

    // Applying the eigenvectors may cost what a batch of so many rows does, and each needs so many rows to be worth finding.
    private const int MaxRankCostInRows = 1024;
    private const int MinTotalRowsPerEigenvector = 4;

    private readonly RowProducts _products = new(sample.Rows, layout, workspace);
    private float[]? _curvatures;
    private float[]? _leverages;

    private FullPreconditioner Full => field ??= new FullPreconditioner(layout, rarity, workspace);

    private int RowsForFull => Math.Max(MinRowsIfFull, RowsPerColumn * layout.Columns);

    /// <summary>Collective, and a function of its arguments alone, so that a resumed run rebuilds the same bits.</summary>
    public Preconditioner Build(float[] x, LossFunction loss, Regularizer regularizer)
    {
        float[] curvatures = _curvatures ??= _products.NewLines();
        _products.Differentiate(loss, LossPart.Curvature, x, curvatures);
        float[] squares = Moment<Squared>(curvatures);
        float[] ridge = new float[layout.Length];
        for (int output = 0; output < layout.Outputs; output++)
        {
            var own = layout.Output(ridge, output);
            regularizer.Curvatures(layout.Output(x, output), own);
            TensorPrimitives.MultiplyAdd(rarity, PhantomRows * layout.Output(squares, output)[layout.Bias] / totalRows, own, own);
            TensorPrimitives.Add(own, MinCurvature, own);
        }

        double[] totals = FindLeverages(squares, ridge);

        bool full = regularizer.IsSmooth && FullIsAffordable();
        int rank = regularizer.IsSmooth && !full ? AffordableRank() : 0;
        var thinned = Thin(full ? RowsForFull : Math.Max(MinRowsIfPartial, RowsPerEigenvector * rank), totals);

        var preconditioners = new OutputPreconditioner[layout.Outputs];
        double[] stiffness = [.. preconditioners.Select(_ => 1.0)];
        if (full)
        {
            preconditioners = Full.Build(thinned, ridge);
        }
        else
        {
            float[] sums = Moment<Plain>(curvatures);
            for (int output = 0; output < layout.Outputs; output++)
            {
                using var builder = new LowRankPreconditioner(thinned[output], layout with { Outputs = 1 }, workspace);
                (preconditioners[output], stiffness[output]) = builder.Build(layout.Output(sums, output), layout.Output(squares, output), layout.Output(ridge, output), rank);
            }
        }

        double noise = Enumerable.Range(0, layout.Outputs).Sum(output => totals[(2 * output) + 1] / stiffness[output]);
        double mass = Enumerable.Range(0, layout.Outputs).Sum(output => totals[2 * output]);
        return new Preconditioner(preconditioners, full, Math.Max(1, mass > 0 ? noise / mass : 1));
    }

    /// <summary>
    /// For each output, the trace of H·(H + ridge)⁻¹ for its centred Gauss-Newton matrix H, or null if the whole matrix is too costly.
    /// It overwrites the last preconditioner. Collective.
    /// </summary>
    public double[]? EffectiveWeights(float[] x, LossFunction loss, float[] ridge)
    {
        if (!FullIsAffordable())
            return null;
        _products.Differentiate(loss, LossPart.Curvature, x, _curvatures ??= _products.NewLines());
        float[] positive = new float[ridge.Length];
        TensorPrimitives.Add(ridge, MinCurvature, positive);
        Full.Build(Thin(RowsForFull, FindLeverages(Moment<Squared>(_curvatures), positive)), positive);
        return [.. Enumerable.Range(0, layout.Outputs).Select(Full.EffectiveWeights)];
    }

    /// <summary>
    /// Finds each row's leverage under the diagonal, which says how much the matrix needs it and how much noise it brings to a batch.
    /// Returns their <see cref="SumLeverages"/>.
    /// </summary>
    private double[] FindLeverages(float[] squares, float[] ridge)
    {
        float[] leverages = _leverages ??= _products.NewLines();
        float[] inverse = new float[layout.Length];
        TensorPrimitives.Add<float>(squares, ridge, inverse);
        TensorPrimitives.Reciprocal<float>(inverse, inverse);
        _products.Multiply<Squared>(inverse, leverages);
        TensorPrimitives.Multiply<float>(leverages, _curvatures, leverages);
        return SumLeverages(leverages);
    }

    private ThinnedRows[] Thin(double wanted, double[] totals)
    {
        var thinned = new ThinnedRows[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) => thinned[output] = Thin(output, wanted * sample.Scale / totals[2 * output]));
        return thinned;
    }

    private bool FullIsAffordable()
    {
        double d = layout.Columns;
        double factorCost = d * d * d / 3;
        double gramCost = Math.Min(totalRows, RowsPerColumn * d) * valuesPerRow * valuesPerRow / 2;
        double allowedCost = Math.Max(UnnoticedCost / layout.Outputs, MaxFullCostInPasses * totalRows * valuesPerRow);
        bool fitsMemory = d <= MaxFullColumns && layout.Outputs * d * d / 2 <= MaxFactorValues;
        return fitsMemory && (factorCost + gramCost) / Simd.MaxLanes <= allowedCost;
    }

    /// <summary>How many eigenvectors to find, in whole registers.</summary>
    private int AffordableRank()
    {
        double byTime = Math.Min(MaxRank, MaxRankCostInRows * valuesPerRow / layout.Columns);
        double byRowsAndMemory = Math.Min(totalRows / MinTotalRowsPerEigenvector, MaxFactorValues / layout.Length);
        return (int)Math.Min(byTime, byRowsAndMemory) / Simd.MaxLanes * Simd.MaxLanes;
    }

    private float[] Moment<TPower>(float[] curvatures)
        where TPower : struct, IPower
    {
        float[] moment = new float[layout.Length];
        _products.MultiplyTransposed<TPower>(curvatures, sample.Scale, moment);
        workspace.Cluster.Sum(moment);
        return moment;
    }

    /// <summary>For each output, the mean leverage and the mean of its square, over all rows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] SumLeverages(float[] leverages)
    {
        double[] totals = new double[2 * layout.Outputs];
        for (int output = 0; output < layout.Outputs; output++)
        {
            double first = 0, second = 0;
            for (int i = 0, lanes = _products.Lanes; i < sample.Rows.Count; i++)
            {
                double leverage = leverages[(i * lanes) + output];
                first += leverage;
                second += leverage * leverage * (sample.Chances?[i] ?? 1);
            }

            totals[2 * output] = first * sample.Scale;
            totals[(2 * output) + 1] = second * sample.Scale;
        }

        workspace.Cluster.Sum(totals);
        return totals;
    }

    /// <summary>Keeps each row with a chance of its leverage times <paramref name="rate"/>, by systematic sampling.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ThinnedRows Thin(int output, double rate)
    {
        var kept = new List<(Row, float)>();
        float[] leverages = _leverages!, curvatures = _curvatures!;
        double due = 0.5;
        for (int i = 0, at = output; i < sample.Rows.Count; i++, at += _products.Lanes)
        {
            double chance = leverages[at] * rate;
            chance = chance > 1 ? 1 : chance;
            due += chance;
            if (due >= 1)
            {
                due -= 1;
                kept.Add((sample.Rows[i], (float)(curvatures[at] * sample.Scale / chance)));
            }
        }

        return new ThinnedRows([.. kept]);
    }
}

/// <summary>Rows z_i and numbers h_i such that Σ h_i·z_i·z_iᵀ, summed over the ranks too, estimates one output's Gauss-Newton matrix.</summary>
internal sealed record ThinnedRows((Row Row, float Curvature)[] Terms);
