using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>
/// Finds a column that all but gives the label away. Sorted by such a column, neighbouring rows nearly always have the same
/// label, whatever the shape of the relation. The thresholds are chosen by hand.
/// </summary>
internal static class Leaks
{
    private const int SampledRows = 5000;
    private const int MinPairs = 15;
    private const int ColumnsNamed = 5;

    // How much neighbours may differ, as a share of how much rows taken at random do. Amounts are compared by their squared difference.
    private const double ClassShare = 0.02;
    private const double AmountShare = 0.001;

    public static void Report(Problem problem, Action<string> notice)
    {
        // Shuffled, so that a file which is sorted by its label does not make neighbours of equal values agree. Nor may copies or a group.
        int[] rows = [.. problem.TrainingRows];
        new Random(0).Shuffle(rows);
        rows = [.. rows.DistinctBy(problem.UnitOf).Take(SampledRows)];

        string[] names = [.. problem.Rules.Columns.SelectMany(ModelColumn.Of).Zip(problem.Inputs)
            .Where(pair => GivesAway(pair.Second, problem.Target, rows)
                || (pair.First.Rule.HasGaps && GivesAway(Gaps(pair.Second), problem.Target, rows)))
            .Select(pair => Wording.Quote(pair.First.Rule.Name)).Distinct()];
        if (names.Length > 0)
        {
            notice($"Warning: {Wording.List(names, ColumnsNamed)} {(names.Length > 1 ? "each " : "")}all but gives the label away. " +
                "If a column is not known before the label is, leave it out with --ignore.");
        }
    }

    private static ArrayColumn<bool> Gaps(ArrayColumn column) => new(column.Name, BooleanDataViewType.Instance, [.. column.Gaps]);

    private static bool GivesAway(ArrayColumn column, Target target, int[] rows)
    {
        static IEnumerable<(int First, int Second)> Neighbours(int[] order) => order.Zip(order.Skip(1));
        (int First, int Second)[] pairs = column switch
        {
            ArrayColumn<float> numbers =>
                [.. Neighbours([.. rows.Where(row => !float.IsNaN(numbers.Values[row])).OrderBy(row => numbers.Values[row])])],
            ArrayColumn<ReadOnlyMemory<char>> text =>
                [.. rows.GroupBy(row => text.Values[row].ToString()).SelectMany(group => Neighbours([.. group]))],
            ArrayColumn<bool> flags => [.. rows.GroupBy(row => flags.Values[row]).SelectMany(group => Neighbours([.. group]))],
            _ => [],
        };
        if (pairs.Length < Math.Max(MinPairs, rows.Length / 2))
            return false;

        double Difference((int First, int Second) pair) => target.Task == TaskKind.Regression
            ? Math.Pow(target.Values[pair.First] - target.Values[pair.Second], 2)
            : target.Values[pair.First] == target.Values[pair.Second] ? 0 : 1;
        double chance = Neighbours(rows).Average(Difference) * pairs.Length;
        if (target.Task == TaskKind.Regression)
            return pairs.Sum(Difference) < AmountShare * chance;

        // Even a perfect column of numbers has a border between each class and the next.
        int borders = column is ArrayColumn<float> ? target.Classes.Length - 1 : 0;
        return chance > 2 * target.Classes.Length && pairs.Sum(Difference) - borders <= ClassShare * chance;
    }
}
