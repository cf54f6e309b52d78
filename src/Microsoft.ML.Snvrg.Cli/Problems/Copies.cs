using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>
/// Finds rows that repeat another's inputs and label, since one in training would give the other away. Repeats are separate evidence,
/// and no copies, where the same inputs come with different labels, or where the columns can make only a few different rows.
/// </summary>
internal sealed class Copies(Problem problem) : IEqualityComparer<int>
{
    // The columns can make few different rows if the table has this share of them. It is the trainers' own limit.
    private const double FullShare = 0.1;

    // A column with more different texts than this is free text, and no list of phrases to choose from. Chosen by hand.
    private const int MaxPhrases = 50;

    // So many rows show how often the elements of two vectors agree. Chosen by hand.
    private const int SampledVectors = 200;

    /// <summary>The problem with each row and its copies as one unit, unless the user's groups are the units.</summary>
    public static Problem Mark(Problem problem, Action<string> notice)
    {
        var copies = new Copies(problem);
        int[][] sets = [.. problem.Rows.GroupBy(row => row, copies).Select(set => set.ToArray())];
        int[][] repeats = Array.FindAll(sets, set => set.Length > 1 && problem.Labels(set).Distinct().Count() == 1);
        if (repeats.Length == 0 || sets.Length * copies.ChanceOfEqualRows() >= FullShare)
            return problem;

        HashSet<int> test = [.. problem.GivenSplit?.Test ?? []];
        if (repeats.Where(set => !set.All(test.Contains)).Sum(set => set.Count(test.Contains)) is > 0 and int shared)
            notice($"Warning: {shared:N0} of the {test.Count:N0} test rows are copies of training rows, so the results are too good.");

        repeats = [.. repeats.Select(set => Array.FindAll(set, row => !test.Contains(row))).Where(set => set.Length > 1)];
        if (problem.GroupColumn is not null || repeats.Length == 0)
            return problem;

        notice($"Found copies of other rows: {repeats.Sum(set => set.Length - 1):N0} of {problem.TrainingRows.Length:N0}, such as " +
            $"{(problem.Rules.PictureSize is null ? "lines " : "")}{problem.Place(repeats[0][0])} and {problem.Place(repeats[0][1])}. " +
            "Copies stay on one side of every split.");
        int[] units = [.. Enumerable.Range(0, problem.Target.Values.Length)];
        foreach (int[] set in repeats)
            Array.ForEach(set, row => units[row] = set[0]);
        return problem with { Units = units };
    }

    public bool Equals(int first, int second) => Array.TrueForAll(problem.Inputs, column => column switch
    {
        ArrayColumn<float> { Values: var numbers } => numbers[first].Equals(numbers[second]),
        ArrayColumn<ReadOnlyMemory<char>> { Values: var texts } => texts[first].Span.SequenceEqual(texts[second].Span),
        ArrayColumn<VBuffer<float>> { Values: var vectors } => Elements(vectors[first]).SequenceEqual(Elements(vectors[second])),
        _ => false,
    });

    public int GetHashCode(int row)
    {
        var hash = default(HashCode);
        foreach (ArrayColumn column in problem.Inputs)
        {
            if (column is ArrayColumn<float> numbers)
                hash.Add(numbers.Values[row]);
            else if (column is ArrayColumn<ReadOnlyMemory<char>> texts)
                hash.Add(string.GetHashCode(texts.Values[row].Span));
            else if (column is ArrayColumn<VBuffer<float>> vectors)
            {
                foreach ((int, float) element in Elements(vectors.Values[row]))
                    hash.Add(element);
            }
        }

        return hash.ToHashCode();
    }

    private static IEnumerable<(int Slot, float Value)> Elements(VBuffer<float> vector) =>
        vector.Items().Where(item => item.Value != 0).Select(item => (item.Key, item.Value));

    private static double ChanceOfEqual(IEnumerable<int> counts, double rows) => counts.Sum(count => Math.Pow(count / rows, 2));

    private static double ChanceOfEqual(VBuffer<float>[] vectors)
    {
        VBuffer<float>[] sample = [.. vectors.Where((_, row) => row % (1 + (vectors.Length / SampledVectors)) == 0)];
        return sample.SelectMany(Elements).CountBy(element => element).GroupBy(pair => pair.Key.Slot, pair => pair.Value)
            .Aggregate(1.0, (chance, counts) => chance * ChanceOfEqual(counts.Append(sample.Length - counts.Sum()), sample.Length));
    }

    private static double ChanceOfEqual(ReadOnlyMemory<char>[] texts, ColumnKind kind)
    {
        int[] counts = [.. texts.CountBy(text => text.ToString()).Select(pair => pair.Value)];
        return kind == ColumnKind.Text && counts.Length > MaxPhrases ? 0 : ChanceOfEqual(counts, texts.Length);
    }

    /// <summary>The chance that two rows would agree in every column, if the columns were independent.</summary>
    private double ChanceOfEqualRows()
    {
        ModelColumn[] columns = [.. problem.Rules.Columns.SelectMany(ModelColumn.Of)];
        return problem.Inputs.Select((input, i) => input switch
        {
            ArrayColumn<float> { Values: var numbers } =>
                ChanceOfEqual(numbers.CountBy(number => number).Select(pair => pair.Value), numbers.Length),
            ArrayColumn<ReadOnlyMemory<char>> { Values: var texts } => ChanceOfEqual(texts, columns[i].Kind),
            _ => ChanceOfEqual(((ArrayColumn<VBuffer<float>>)input).Values),
        }).Aggregate((all, chance) => all * chance);
    }
}
