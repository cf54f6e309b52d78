using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>The preconditioners from whole Gauss-Newton matrices. Each build reuses the memory of the one before, whose results it overwrites.</summary>
internal sealed class FullPreconditioner(Layout layout, Workspace workspace)
{
    // Chosen by hand: the share of the diagonal that is added, to cover the sample's errors and single precision's.
    private const float FirstDamping = 1e-4f;
    private const float DampingGrowth = 10;
    private const float MaxDamping = 1e6f;

    // A single output's rows are split in two; several outputs already give the threads enough to share.
    private readonly FactorRows[] _grams = [.. Enumerable.Range(0, Math.Max(2, layout.Outputs)).Select(_ => FactorRows.Triangle(layout.Columns + 1))];
    private readonly FactorRows[] _factors = [.. Enumerable.Range(0, layout.Outputs).Select(_ => FactorRows.Triangle(layout.Columns))];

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
        workspace.Team.For(layout.Outputs, (output, _) => preconditioners[output] = Invert(_grams[output], layout.Output(ridge, output), _factors[output]));
        return preconditioners;
    }

    private OutputPreconditioner Invert(FactorRows gram, ReadOnlySpan<float> ridge, FactorRows factor)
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
                row[j] += ridge[j] + (damping * gram[j][j]);
            }

            if (Cholesky.TryInvertFactor(factor, layout.Columns, workspace.Poll))
                return new OutputPreconditioner(mean, new float[layout.Stride], 1 / total, factor, sign: 1);
        }

        throw new ArithmeticException("The curvature of the loss is not finite. Check the features, and any starting model, for extreme values.");
    }
}
