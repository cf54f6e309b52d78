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
internal sealed class PreconditionerBuilder(RowSample sample, Layout layout, long totalRows, double valuesPerRow, Workspace workspace)
{
    // Keeps the step finite where the loss is flat, as for a class that never occurs.
    private const float LeastCurvature = 1e-9f;

    // Every column is treated as if this many more rows had it. A full step along a rarer one would make its few rows very noisy.
    private const float PhantomRows = 16;
    private const int SampleRowsPerColumn = 8;
    private const int MostFactorNumbers = 1 << 24;

    private readonly RowProducts _products = new(sample.Rows, layout, workspace);
    private FullPreconditioner? _full;
    private float[]? _curvatures;
    private float[]? _leverages;

    /// <summary>Collective, and a function of its arguments alone, so that a resumed run rebuilds the same bits.</summary>
    public Preconditioner Build(float[] x, LossFunction loss, Regularizer regularizer)
    {
        var (curvatures, leverages) = (_curvatures ??= _products.NewLines(), _leverages ??= _products.NewLines());
        _products.Differentiate(loss, LossPart.Curvature, x, curvatures);
        float[] squares = Moment<Squared>(curvatures), ridge = new float[layout.Length], inverse = new float[layout.Length];
        for (int output = 0; output < layout.Outputs; output++)
        {
            var own = layout.Output(ridge, output);
            regularizer.Curvatures(layout.Output(x, output), own);
            TensorPrimitives.Add(own, LeastCurvature + (PhantomRows * layout.Output(squares, output)[layout.Bias] / totalRows), own);
        }

        // A row's leverage, under the diagonal, says how much the matrix needs it and how much noise it brings to a batch.
        TensorPrimitives.Add<float>(squares, ridge, inverse);
        TensorPrimitives.Reciprocal<float>(inverse, inverse);
        _products.Multiply<Squared>(inverse, leverages);
        TensorPrimitives.Multiply<float>(leverages, curvatures, leverages);
        double[] totals = SumLeverages(leverages);

        bool full = regularizer.IsSmooth && FullIsAffordable();
        int rank = regularizer.IsSmooth && !full ? AffordableRank() : 0;
        double wanted = full ? Math.Max(2048, SampleRowsPerColumn * layout.Columns) : Math.Max(384, 32 * rank);
        var thinned = new ThinnedRows[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) => thinned[output] = Thin(output, wanted * sample.Scale / totals[2 * output]));

        var preconditioners = new OutputPreconditioner[layout.Outputs];
        double[] stiffness = [.. preconditioners.Select(_ => 1.0)];
        if (full)
        {
            preconditioners = (_full ??= new FullPreconditioner(layout, workspace)).Build(thinned, ridge);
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

    private bool FullIsAffordable()
    {
        // In multiply-adds: the factor and its sample may cost what some passes do, or what nobody would notice.
        double d = layout.Columns, sampleRows = Math.Min(totalRows, SampleRowsPerColumn * d);
        double cost = ((d * d * d / 3) + (sampleRows * valuesPerRow * valuesPerRow / 2)) / Simd.MaxLanes;
        return layout.Outputs * d * d / 2 <= MostFactorNumbers && d <= 2048 && cost <= Math.Max(2e7 / layout.Outputs, 5.0 * totalRows * valuesPerRow);
    }

    // Applying the factors should cost no more than a small batch does.
    private int AffordableRank() =>
        (int)Math.Min(Math.Min(32, 1024 * valuesPerRow / layout.Columns), Math.Min(totalRows / 4, MostFactorNumbers / layout.Length)) / Simd.MaxLanes * Simd.MaxLanes;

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

            (totals[2 * output], totals[(2 * output) + 1]) = (first * sample.Scale, second * sample.Scale);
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
            if ((due += chance) >= 1)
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
