using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Chooses the rows to hold out: the latest if the rows have times, and otherwise whole units at random.</summary>
internal static class Splitter
{
    /// <summary>The column that tells a trainer what to leave out together. No column of a user's starts with a space.</summary>
    public const string TrainerGroups = " Group";

    // A trainer leaves out a fifth of its groups or fewer, so it gets several times five stretches of time. Chosen by hand.
    private const int TimeBlocks = 20;

    /// <summary>Holds out about this share of the rows, and of each class alike unless it is by time.</summary>
    public static Split HoldOut(this Problem problem, int[] rows, double share, int seed)
    {
        if (problem.Times is RowTimes times)
        {
            double[] cuts = Cuts(times, rows, [1 - share], "Holding out the latest rows");
            return Between(problem, rows, cuts[0], double.PositiveInfinity);
        }

        int[][][] strata = Strata(problem, rows, seed);
        List<int> test = [];
        foreach (int[][] units in strata)
        {
            double wanted = test.Count + Math.Round(share * units.Sum(unit => unit.Length));
            foreach (int[] unit in units.SkipLast(1).Where(unit => test.Count + (unit.Length / 2.0) <= wanted))
                test.AddRange(unit);
        }

        int[][] all = [.. strata.SelectMany(units => units)];
        return all.Length > 1
            ? Without(rows, test.Count > 0 ? test : all.MinBy(unit => unit.Length)!)
            : throw new ArgumentException($"--group needs two groups or more, and {Wording.Quote(problem.GroupColumn ?? "")} has one.");
    }

    /// <summary>
    /// Deals the units of each class in turn to the folds. By time, each fold is a stretch that follows all it trains on.
    /// </summary>
    public static Split[] Folds(this Problem problem, int[] rows, int count, int seed)
    {
        int[][] units = [.. Strata(problem, rows, seed).SelectMany(stratum => stratum)];
        if (count > units.Length)
        {
            string what = problem.GroupColumn is string name ? $"groups in {Wording.Quote(name)}" : "rows";
            throw new ArgumentException($"--folds must be at most {units.Length}, the number of {what} to deal out.");
        }

        if (problem.Times is RowTimes times)
        {
            double[] cuts = Cuts(times, rows, [.. Enumerable.Range(1, count).Select(fold => fold / (count + 1.0))], $"--folds {count}");
            return [.. cuts.Zip([.. cuts[1..], double.PositiveInfinity], (from, to) => Between(problem, rows, from, to))];
        }

        List<int>[] folds = [.. Enumerable.Range(0, count).Select(_ => new List<int>())];
        foreach (int[] unit in units)
            folds.MinBy(fold => fold.Count)!.AddRange(unit);
        return Array.ConvertAll(folds, fold => Without(rows, fold));
    }

    /// <summary>The most folds that these rows can be dealt to.</summary>
    public static int MaxFolds(this Problem problem, int[] rows) => Math.Min(
        rows.DistinctBy(problem.UnitOf).Count(),
        problem.Times is RowTimes times ? rows.DistinctBy(row => times.Values[row]).Count() - 1 : int.MaxValue);

    /// <summary>The user's groups, or else stretches of time, for a trainer of these rows. It finds copies by itself.</summary>
    public static ArrayColumn[] GroupsForTrainer(this Problem problem, int[] rows)
    {
        int[] groups = problem.Units;
        if (problem.GroupColumn is null)
        {
            if (problem.Times is not { Values: double[] times })
                return [];

            groups = new int[times.Length];
            int earlier = 0;
            foreach (int[] tied in rows.GroupBy(row => times[row]).OrderBy(tied => tied.Key).Select(tied => tied.ToArray()))
            {
                Array.ForEach(tied, row => groups[row] = (int)((long)earlier * TimeBlocks / rows.Length));
                earlier += tied.Length;
            }
        }

        return [new ArrayColumn<int>(TrainerGroups, NumberDataViewType.Int32, groups)];
    }

    // Rows stay in the order of the arrays, where they are read several times faster than at random.
    private static Split Without(int[] rows, IEnumerable<int> heldOut)
    {
        int[] test = [.. heldOut.Order()];
        return new Split([.. rows.Except(test)], test);
    }

    /// <summary>The units in a random order, by class. One with several classes counts under its rarest.</summary>
    private static int[][][] Strata(Problem problem, int[] rows, int seed)
    {
        int[][] units = [.. rows.GroupBy(problem.UnitOf).Select(unit => unit.ToArray())];
        new Random(seed).Shuffle(units);
        if (problem.Target.Task == TaskKind.Regression)
            return [units];

        Dictionary<float, int> counts = problem.Labels(rows).CountBy(label => label).ToDictionary();
        return [.. units.GroupBy(unit => problem.Labels(unit).MinBy(label => counts[label])).Select(stratum => stratum.ToArray())];
    }

    /// <summary>Different times before which about these shares of the rows lie. Rows of one time are never parted.</summary>
    private static double[] Cuts(RowTimes times, int[] rows, double[] shares, string purpose)
    {
        double[] sorted = [.. rows.Select(row => times.Values[row]).Order()];
        int[] starts = [.. Enumerable.Range(1, sorted.Length - 1).Where(i => sorted[i] > sorted[i - 1])];
        if (starts.Length < shares.Length)
        {
            throw new ArgumentException($"{purpose} needs {shares.Length + 1} different times to train and test on, and " +
                $"{Wording.Quote(times.Column)} has {starts.Length + 1}. "
                + $"Pass another --time{(shares.Length > 1 ? ", or fewer --folds" : "")}.");
        }

        var cuts = new double[shares.Length];
        for (int cut = 0, next = 0; cut < cuts.Length; cut++)
        {
            int free = starts.Length - next - (cuts.Length - 1 - cut);
            int nearest = Enumerable.Range(next, free).MinBy(i => Math.Abs(starts[i] - (shares[cut] * sorted.Length)));
            (cuts[cut], next) = (sorted[starts[nearest]], nearest + 1);
        }

        return cuts;
    }

    /// <summary>Trains on all that is earlier, and tests on the rows of a stretch whose groups are new.</summary>
    private static Split Between(Problem problem, int[] rows, double from, double to)
    {
        double[] times = problem.Times!.Values;
        int[] train = Array.FindAll(rows, row => times[row] < from);
        HashSet<int> seen = problem.GroupColumn is null ? [] : [.. train.Select(problem.UnitOf)];
        int[] test = Array.FindAll(rows, row => times[row] >= from && times[row] < to && !seen.Contains(problem.UnitOf(row)));
        return test.Length > 0
            ? new Split(train, test)
            : throw new ArgumentException(
                $"Every group of {Wording.Quote(problem.GroupColumn!)} in the later rows also occurs earlier, so none is new to test on. " +
                "Pass --time alone for later rows of the same groups, or --group alone for new groups.");
    }
}
