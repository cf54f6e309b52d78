using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Reweights rows so that every class that occurs in a reference set weighs the same there, and that set's total is unchanged.
/// </summary>
internal sealed class ClassBalance
{
    private readonly double[] _factors;

    public ClassBalance(TrainingSet reference)
    {
        double each = reference.TotalWeight / reference.ClassesPresent;
        _factors = Array.ConvertAll(reference.ClassWeights, weight => weight > 0 ? each / weight : 1);
    }

    public double Weigh(float label, float weight) => weight * _factors[(int)label];

    /// <summary>Rewrites the weights of a set's rows, and its totals. Collective.</summary>
    public void Apply(TrainingSet data, Workspace workspace)
    {
        double ours = 0;
        data.Rows.Scan(workspace.Team, parts: 1, workspace.Poll, rewrite: true, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                row.Weight = (float)Weigh(row.Label, row.Weight);
                ours += row.Weight;
            }
        });

        Span<double> total = [ours];
        workspace.Cluster.Sum(total);
        data.Share = ours / total[0];
        for (int c = 0; c < _factors.Length; c++)
            data.ClassWeights[c] *= _factors[c];
        data.TotalWeight = data.ClassWeights.Sum();
    }
}
