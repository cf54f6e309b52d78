using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The preconditioners from whole Gauss-Newton matrices. Each build reuses the memory of the one before, whose results it overwrites.
/// </summary>
internal sealed class FullPreconditioner(Layout layout, float[] rarity, Workspace workspace)
{
    // Chosen by hand: the share of the diagonal that is added, to cover single precision's errors, and for a rare column the sample's too.
    private const float FirstDamping = 1e-5f;
    private const float ExtraForRareColumn = 9;
    private const float DampingGrowth = 10;
    private const float MaxDamping = 1e6f;

    // Rough cost, chosen by hand: a product of two stored values in a Gram matrix, in the time that one takes in a gradient.
    private const double CostPerProduct = 0.125;

    private readonly List<FactorRows> _grams = [];
    private readonly FactorRows[] _factors = [.. Enumerable.Range(0, layout.Outputs).Select(_ => FactorRows.Triangle(layout.Columns))];

    /// <summary>Computes each output's matrix, for any number of builds. Collective.</summary>
    public void Accumulate(ThinnedRows[] thinned)
    {
        int parts = PartsOfEach(thinned[0]);
        while (_grams.Count < parts * layout.Outputs)
            _grams.Add(FactorRows.Triangle(layout.Columns + 1));
        workspace.Team.For(parts * layout.Outputs, (job, _) =>
        {
            var terms = thinned[job % layout.Outputs].Terms;
            int part = job / layout.Outputs;
            Gram.Compute(
                terms.AsSpan((terms.Length * part / parts)..(terms.Length * (part + 1) / parts)), layout, _grams[job], workspace.Poll);
        });

        for (int job = layout.Outputs; job < parts * layout.Outputs; job++)
            TensorPrimitives.Add<float>(_grams[job % layout.Outputs].Values, _grams[job].Values, _grams[job % layout.Outputs].Values);
        foreach (var gram in _grams.Take(layout.Outputs))
            workspace.Cluster.Sum(gram.Values);
    }

    public OutputPreconditioner[] Build(float[] ridge)
    {
        var preconditioners = new OutputPreconditioner[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) =>
            preconditioners[output] = Invert(_grams[output], layout.Output(ridge, output), _factors[output]));
        return preconditioners;
    }

    /// <summary>How many parts to split each output's rows into. Several outputs already give the threads some to share.</summary>
    private int PartsOfEach(ThinnedRows rows)
    {
        double work = CostPerProduct * rows.Terms.Sum(term => (double)term.Row.Count * term.Row.Count) / 2;
        int parts = Workspace.PartsFor((long)work, (long)(CostPerProduct * layout.Stride * layout.Stride));
        return Workspace.PartsOf(parts / layout.Outputs);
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
                row[j] += ridge[j] + (damping * (1 + (ExtraForRareColumn * rarity[j])) * gram[j][j]);
            }

            if (Cholesky.TryInvertFactor(factor, layout.Columns, workspace.Poll))
                return new OutputPreconditioner(mean, new float[layout.Stride], 1 / total, factor, sign: 1);
        }

        throw new ArithmeticException(
            "The curvature of the loss is not finite. Check the features, and any starting model, for extreme values.");
    }
}
