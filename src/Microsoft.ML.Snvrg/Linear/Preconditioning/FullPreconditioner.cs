using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>The preconditioners from whole Gauss-Newton matrices. Each build reuses the memory of the one before, whose results it overwrites.</summary>
internal sealed class FullPreconditioner(Layout layout, float[] rarity, Workspace workspace)
{
    // Chosen by hand: the share of the diagonal that is added, to cover single precision's errors, and for a rare column the sample's too.
    private const float FirstDamping = 1e-5f;
    private const float ExtraForRareColumn = 9;
    private const float DampingGrowth = 10;
    private const float MaxDamping = 1e6f;

    // A single output's rows are split in two; several outputs already give the threads enough to share.
    private readonly FactorRows[] _grams = [.. Enumerable.Range(0, Math.Max(2, layout.Outputs)).Select(_ => FactorRows.Triangle(layout.Columns + 1))];
    private readonly FactorRows[] _factors = [.. Enumerable.Range(0, layout.Outputs).Select(_ => FactorRows.Triangle(layout.Columns))];

    // What the last build added to each matrix's diagonal.
    private readonly float[] _added = new float[layout.Length];

    public OutputPreconditioner[] Build(ThinnedRows[] thinned, float[] ridge)
    {
        int parts = _grams.Length / layout.Outputs;
        workspace.Team.For(_grams.Length, (job, _) =>
        {
            var terms = thinned[job / parts].Terms;
            int first = terms.Length * (job % parts) / parts;
            int end = terms.Length * ((job % parts) + 1) / parts;
            Gram.Compute(terms.AsSpan(first..end), layout, _grams[job], workspace.Poll);
        });

        if (parts == 2)
            TensorPrimitives.Add<float>(_grams[0].Values, _grams[1].Values, _grams[0].Values);
        foreach (var gram in _grams.AsSpan(0, layout.Outputs))
            workspace.Cluster.Sum(gram.Values);

        var preconditioners = new OutputPreconditioner[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) => preconditioners[output] = Invert(_grams[output], layout.Output(ridge, output), _factors[output], layout.Output(_added, output)));
        return preconditioners;
    }

    /// <summary>The trace of H·(H + D)⁻¹ = I − D·Wᵀ·W for the last build, where D is what was added to the diagonal and W is the inverse factor.</summary>
    public double EffectiveWeights(int output)
    {
        var added = layout.Output(_added, output);
        double trace = layout.Columns;
        for (int k = 0; k < layout.Columns; k++)
        {
            var row = _factors[output][k];
            for (int j = 0; j <= k; j++)
                trace -= (double)added[j] * row[j] * row[j];
        }

        return Math.Max(0, trace);
    }

    private OutputPreconditioner Invert(FactorRows gram, ReadOnlySpan<float> ridge, FactorRows factor, Span<float> added)
    {
        float total = gram[layout.Bias][layout.Bias] + ridge[layout.Bias];
        float[] mean = new float[layout.Stride];
        TensorPrimitives.Divide(gram[layout.Bias][..layout.Columns], total, mean);

        // Damping grows until the factor exists, as it must once the diagonal dominates.
        for (float damping = FirstDamping; damping < MaxDamping; damping *= DampingGrowth)
        {
            for (int j = 0; j < layout.Columns; j++)
            {
                var row = factor[j];
                TensorPrimitives.MultiplyAdd(mean.AsSpan(0, j + 1), -total * mean[j], gram[j][..(j + 1)], row);
                added[j] = ridge[j] + (damping * (1 + (ExtraForRareColumn * rarity[j])) * gram[j][j]);
                row[j] += added[j];
            }

            if (Cholesky.TryInvertFactor(factor, layout.Columns, workspace.Poll))
                return new OutputPreconditioner(mean, new float[layout.Stride], 1 / total, factor, sign: 1);
        }

        throw new ArithmeticException("The curvature of the loss is not finite. Check the features, and any starting model, for extreme values.");
    }
}
