using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The rows of a network's regression whose labels stand far apart from all the others.</summary>
/// <param name="Centre">The median label.</param>
/// <param name="Cutoff">The distance from it beyond which they lie.</param>
internal sealed record WildRows(double Centre, double Cutoff)
{
    /// <summary>Null if there are none. Collective.</summary>
    /// <param name="rows">The training rows.</param>
    /// <param name="robust">The labels' median and the spread of their bulk.</param>
    public static WildRows? Find(ScaledExamples rows, LabelScale robust)
    {
        var labels = (rows with { Scaling = rows.Scaling.With(robust) }).Sample(ScoredLabels.MaxScores).Labels();
        var gap = new WildLabels(labels, robust, givenScale: null).Gap(labels);
        return gap is { IsLikely: true } ? new WildRows(robust.Centre, gap.Cutoff * robust.Scale) : null;
    }

    public bool Holds(double label) => Math.Abs(label - Centre) > Cutoff;

    /// <summary>The other rows, with the label in their own units, and how many of this rank's were listed. Collective.</summary>
    public (ScaledExamples Kept, int Wild) SetAside(ScaledExamples rows, Family family, bool keepsUnits, Suspects suspects)
    {
        var wild = new HashSet<int>();
        rows.Data.Rows.Scan(rows.Workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                if (Holds(block[i].Label) && wild.Add(block.FirstRow + i))
                    suspects.Add(block.FirstRow + i, (float)Math.Abs(block[i].Label - Centre), (float)Centre);
            }
        });

        var units = keepsUnits
            ? rows.Scaling.Label
            : family.ScaleOf(() => rows.Data.Labels(rows.Workspace, label => !Holds(label)), robustly: false);
        return ((rows with { Scaling = rows.Scaling.With(units) }).Weighted(row => wild.Contains(row) ? 0 : 1), wild.Count);
    }
}
