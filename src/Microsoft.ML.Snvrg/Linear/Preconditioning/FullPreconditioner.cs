using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The preconditioners from whole Gauss-Newton matrices. Each build reuses the memory of the one before, whose results it overwrites.
/// </summary>
internal sealed class FullPreconditioner(RowStore sample, Layout layout, float[] rarity, Workspace workspace)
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
    private FactorRows? _joint;

    /// <summary>Computes the matrices of outputs or of <see cref="ClassPairs"/>, for any number of builds. Collective.</summary>
    public void Accumulate(List<GramTerm>[] thinned)
    {
        int count = thinned.Length, parts = PartsOfEach(thinned);
        while (_grams.Count < parts * count)
            _grams.Add(FactorRows.Triangle(layout.Columns + 1));
        workspace.Team.For(parts * count, (job, _) =>
        {
            var terms = CollectionsMarshal.AsSpan(thinned[job % count]);
            int part = job / count;
            Gram.Compute(
                terms[(terms.Length * part / parts)..(terms.Length * (part + 1) / parts)], sample, layout, _grams[job], workspace.Poll);
        });

        for (int job = count; job < parts * count; job++)
            TensorPrimitives.Add<float>(_grams[job % count].Values, _grams[job].Values, _grams[job % count].Values);
        foreach (var gram in _grams.Take(count))
            workspace.Cluster.Sum(gram.Values);
    }

    public OutputPreconditioner[] Build(float[] ridge)
    {
        var preconditioners = new OutputPreconditioner[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) =>
            preconditioners[output] = Invert(_grams[output], [.. layout.Output(ridge, output)], _factors[output]));
        return preconditioners;
    }

    /// <summary>The inverse factor of the Hessian of all the weights, from the matrices of pairs.</summary>
    public FactorRows BuildJoint(float[] ridge)
    {
        var factor = _joint ??= FactorRows.Triangle(layout.Length);
        return Damped(factor, layout.Length, damping =>
        {
            ClassPairs.Assemble(_grams, layout, factor);
            for (int at = 0; at < layout.Length; at++)
                factor[at][at] += ridge[at] + (damping * (1 + (ExtraForRareColumn * rarity[at % layout.Stride])) * factor[at][at]);
        });
    }

    /// <summary>How many parts to split each matrix's rows into. Several matrices already give the threads some to share.</summary>
    private int PartsOfEach(List<GramTerm>[] thinned)
    {
        double work = CostPerProduct * thinned[0].Count * Math.Pow((double)sample.ValueCount / Math.Max(1, sample.Count), 2) / 2;
        int parts = workspace.PartsFor((long)work, (long)(CostPerProduct * layout.Stride * layout.Stride));
        return Workspace.PartsOf(parts / thinned.Length);
    }

    private OutputPreconditioner Invert(FactorRows gram, float[] ridges, FactorRows factor)
    {
        float total = gram[layout.Bias][layout.Bias] + ridges[layout.Bias];
        float[] mean = new float[layout.Stride];
        TensorPrimitives.Divide(gram[layout.Bias][..layout.Columns], total, mean);

        Damped(factor, layout.Columns, damping =>
        {
            for (int j = 0; j < layout.Columns; j++)
            {
                var row = factor[j];
                TensorPrimitives.MultiplyAdd(mean.AsSpan(0, j + 1), -total * mean[j], gram[j][..(j + 1)], row);
                row[j] += ridges[j] + (damping * (1 + (ExtraForRareColumn * rarity[j])) * gram[j][j]);
            }
        });
        return new OutputPreconditioner(mean, new float[layout.Stride], 1 / total, factor, sign: 1);
    }

    /// <summary>Writes a matrix with ever more damping until it has a factor, as it must once the diagonal dominates.</summary>
    private FactorRows Damped(FactorRows factor, int order, Action<float> write)
    {
        for (float damping = FirstDamping; damping < MaxDamping; damping *= DampingGrowth)
        {
            write(damping);
            if (Cholesky.TryInvertFactor(factor, order, workspace.Poll))
                return factor;
        }

        throw new ArithmeticException(
            "The curvature of the loss is not finite. Check the features, and any starting model, for extreme values.");
    }
}
