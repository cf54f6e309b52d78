using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>Reweights the rows so that every class that occurs weighs the same, and the total is unchanged.</summary>
internal static class ClassBalance
{
    public static void Apply(TrainingSet data, Workspace workspace)
    {
        double each = data.TotalWeight / data.ClassWeights.Count(weight => weight > 0), ours = 0;
        data.Rows.Scan(workspace.Team, parts: 1, workspace.Poll, rewrite: true, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
                ours += block[i].Weight = (float)(block[i].Weight * each / data.ClassWeights[(int)block[i].Label]);
        });

        Span<double> total = [ours];
        workspace.Cluster.Sum(total);
        data.Share = ours / total[0];
        for (int c = 0; c < data.ClassWeights.Length; c++)
            data.ClassWeights[c] = data.ClassWeights[c] > 0 ? each : 0;
    }
}
