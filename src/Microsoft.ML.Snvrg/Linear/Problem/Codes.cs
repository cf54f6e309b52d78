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
    /// Puts the median in place of far values that are mere codes: they are few, and each one's rows have ordinary labels.
    /// A farm among houses has not.
    /// </summary>
    public static List<CodedColumn> Fill(TrainingSet data, List<FarColumn> columns, Workspace workspace)
    {
        if (columns.Count == 0 || FarValues(data, columns, workspace) is not [_, ..] codes)
            return [];

        var all = new Labels(data.ClassWeights.Length);
        var ofCode = codes.SelectMany(code => code.Select(value => (code.Key, value)))
            .ToDictionary(code => code, _ => new Labels(data.ClassWeights.Length));
        Scan(data, columns, workspace, far: (row, k, at) => ofCode.GetValueOrDefault((k, row.Values[at]))?.Add(row), each: all.Add);
        foreach (var labels in ofCode.Values.Append(all))
            workspace.Cluster.Sum(labels.Sums);

        List<CodedColumn> coded =
        [
            .. from code in codes
               let labels = code.Select(value => ofCode[(code.Key, value)])
               where labels.All(own => own.Surprise(all) < RowLosses.Surely * RowLosses.Surely)
               select new CodedColumn(columns[code.Key], labels.Sum(own => own.Weight) / all.Weight),
        ];
        var filled = coded.ConvertAll(one => one.Far);
        if (filled.Count > 0)
            Scan(data, filled, workspace, far: (row, k, at) => row.Values[at] = (float)filled[k].Centre, rewrite: true);
        return coded;
    }

    /// <summary>The far values on all ranks, by their column's place in the list, for the columns that have few.</summary>
    private static List<IGrouping<int, float>> FarValues(TrainingSet data, List<FarColumn> columns, Workspace workspace)
    {
        var seen = columns.ConvertAll(_ => new HashSet<float>());
        Scan(data, columns, workspace, far: (row, k, at) => seen[k].UnionWith(seen[k].Count > MaxCodes ? [] : [row.Values[at]]));
        FarValue[] ours = [.. seen.SelectMany((values, k) => values.Select(value => new FarValue(k, value)))];
        var everywhere = workspace.Cluster.Gather(ours).Distinct();
        return [.. everywhere.GroupBy(far => far.Place, far => far.Value).Where(values => values.Count() <= MaxCodes)];
    }

    /// <summary>Visits each stored far value, with its column's place in the list and its own in the row.</summary>
    private static void Scan(
        TrainingSet data,
        List<FarColumn> columns,
        Workspace workspace,
        Action<Row, int, int> far,
        Action<Row>? each = null,
        bool rewrite = false) =>
        data.Rows.Scan(workspace.Team, parts: 1, workspace.Poll, rewrite: rewrite, visit: (_, _, block) =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                var row = block[i];
                each?.Invoke(row);
                for (int k = 0; k < columns.Count; k++)
                {
                    int at = row.IsDense ? columns[k].Column : row.Columns.BinarySearch(columns[k].Column);
                    if (at >= 0 && columns[k].Holds(row.Values[at]))
                        far(row, k, at);
                }
            }
        });

    private readonly record struct FarValue(int Place, float Value);

    /// <summary>The labels of some rows.</summary>
    private sealed class Labels(int classes)
    {
        /// <summary>The rows and their weight; then each class's weight, or the weighted sums of the label and its square.</summary>
        public double[] Sums { get; } = new double[2 + Math.Max(2, classes)];

        public double Weight => Sums[1];

        public void Add(Row row)
        {
            (Sums[0], Sums[1]) = (Sums[0] + 1, Sums[1] + row.Weight);
            if (classes > 0)
                Sums[2 + (int)row.Label] += row.Weight;
            else
                (Sums[2], Sums[3]) = (Sums[2] + ((double)row.Weight * row.Label), Sums[3] + ((double)row.Weight * row.Label * row.Label));
        }

        /// <summary>Twice the log-likelihood ratio for these rows having a mean, or a share of some class, of their own.</summary>
        public double Surprise(Labels all)
        {
            static double Term(double own, double usual) => own > 0 ? 2 * own * Math.Log(own / usual) : 0;
            return Sums[0] * (classes > 0
                ? Enumerable.Range(0, classes).Max(c => Term(Mean(c), all.Mean(c)) + Term(1 - Mean(c), 1 - all.Mean(c)))
                : Math.Pow(Mean(0) - all.Mean(0), 2) / (all.Mean(1) - Math.Pow(all.Mean(0), 2)));
        }

        private double Mean(int sum) => Sums[2 + sum] / Weight;
    }
}
