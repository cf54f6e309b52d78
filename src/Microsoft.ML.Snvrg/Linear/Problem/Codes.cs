using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>A column whose codes were filled in, with the share of the weight in those rows.</summary>
internal sealed record CodedColumn(FarColumn Far, double Share);

/// <summary>
/// Finds values such as 9999 for "missing". The least change of their column's weight moves those rows' scores a long way, so they would
/// hold it back. It is collective.
/// </summary>
internal static class Codes
{
    // Chosen by hand: more different far values than this are a tail.
    private const int MaxCodes = 3;

    /// <summary>
    /// Puts the median in place of far values that are mere codes: they are few, and their rows have ordinary labels, as a farm among
    /// houses has not. The rarer such rows are, the less they are needed, and the less weight they keep.
    /// </summary>
    public static List<CodedColumn> Fill(TrainingSet data, List<FarColumn> columns, Workspace workspace)
    {
        if (columns.Count == 0)
            return [];

        // For each column, and then for all the rows: their number, and either the weight of each class, or the label's moments.
        int classes = data.ClassWeights.Length, size = 1 + Math.Max(3, classes);
        double[] sums = new double[(columns.Count + 1) * size];
        var values = columns.ConvertAll(_ => new HashSet<float>());
        void Add(int k, Row row)
        {
            sums[k * size]++;
            for (int power = 0; power < (classes > 0 ? 1 : 3); power++)
                sums[(k * size) + 1 + (classes > 0 ? (int)row.Label : power)] += row.Weight * Math.Pow(row.Label, power);
        }

        Scan(data, columns, workspace, rewrite: false, each: row => Add(columns.Count, row), far: (row, k, at) =>
        {
            Add(k, row);
            if (values[k].Count <= MaxCodes)
                values[k].Add(row.Values[at]);
        });
        double[] kinds = [.. values.Select(set => (double)set.Count)];
        workspace.Cluster.Max(kinds);
        workspace.Cluster.Sum(sums);

        double[][] lines = [.. sums.Chunk(size)];
        double Weight(double[] line) => classes > 0 ? line[1..].Sum() : line[1];

        // The root of a count has a standard error of a half, however rare its class.
        double StandardScore(double[] far, double[] all) => Math.Sqrt(far[0]) * (classes > 0
            ? Enumerable.Range(1, classes).Max(c => 2 * Math.Abs(Math.Sqrt(far[c] / Weight(far)) - Math.Sqrt(all[c] / Weight(all))))
            : Math.Abs((far[2] / far[1]) - (all[2] / all[1])) / Math.Sqrt((all[3] / all[1]) - Math.Pow(all[2] / all[1], 2)));
        List<CodedColumn> coded =
        [
            .. from k in Enumerable.Range(0, columns.Count)
               where kinds[k] <= MaxCodes && StandardScore(lines[k], lines[^1]) < RowLosses.Surely
               select new CodedColumn(columns[k], Weight(lines[k]) / Weight(lines[^1])),
        ];
        var filled = coded.ConvertAll(one => one.Far);
        float factor = (float)Math.Min(1, coded.Sum(one => one.Share));
        void Weigh(Row row) => row.Weight *= filled.Any(far => far.Holds(row[far.Column])) ? factor : 1;
        if (filled.Count > 0)
            Scan(data, filled, workspace, rewrite: true, each: Weigh, far: (row, k, at) => row.Values[at] = (float)filled[k].Centre);
        return coded;
    }

    /// <summary>Visits each row, and each stored far value with its column's place in the list and its own in the row.</summary>
    private static void Scan(
        TrainingSet data, List<FarColumn> columns, Workspace workspace, bool rewrite, Action<Row> each, Action<Row, int, int> far) =>
        data.Rows.Scan(workspace.Team, parts: 1, workspace.Poll, rewrite: rewrite, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                each(row);
                for (int k = 0; k < columns.Count; k++)
                {
                    int at = row.IsDense ? columns[k].Column : row.Columns.BinarySearch(columns[k].Column);
                    if (at >= 0 && columns[k].Holds(row.Values[at]))
                        far(row, k, at);
                }
            }
        });
}
