using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>Whole-store operations that need only a scan.</summary>
internal static class RowOperations
{
    /// <summary>A store of some of the rows, read in one sequential pass.</summary>
    /// <param name="source">The rows to choose from.</param>
    /// <param name="ascending">Which to copy.</param>
    /// <param name="chances">What to divide each one's weight by, or null to leave the weights.</param>
    /// <param name="poll">Throws if the run has been cancelled.</param>
    public static RowStore Gather(this RowStore source, int[] ascending, float[]? chances, Action poll)
    {
        var copy = new RowStore(source.Width);
        try
        {
            int next = 0;
            source.Scan(poll, block =>
            {
                for (; next < ascending.Length && ascending[next] - block.FirstRow < block.Count; next++)
                {
                    var row = block[ascending[next] - block.FirstRow];
                    copy.Append(row, row.Weight / (chances?[next] ?? 1));
                }
            });
            copy.Seal();
            return copy;
        }
        catch
        {
            copy.Dispose();
            throw;
        }
    }

    public static void RewriteLabels(this RowStore rows, Func<float, float> rewrite, Workspace workspace) =>
        rows.Scan(workspace.Team, rows.ScanParts, workspace.Poll, rewrite: true, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
                block[i].Label = rewrite(block[i].Label);
        });
}
