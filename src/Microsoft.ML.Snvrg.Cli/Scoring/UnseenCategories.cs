using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>
/// Counts the cells whose category the model has no weight for. It keeps a few examples, and no more however long the file.
/// </summary>
internal sealed class UnseenCategories(ModelInputs model)
{
    private const int Examples = 3;

    private readonly Dictionary<string, Tally> _tallies = model.Rules.Columns.SelectMany(ModelColumn.Of)
        .Where(column => column.Kind == ColumnKind.Category)
        .ToDictionary(
            column => column.Name,
            column => new Tally(column.Part is null ? column.Rule.Name : column.Name, [.. model.Categories(column.Name) ?? [], ""]));

    public void Count(ArrayColumn[] inputs)
    {
        foreach (ArrayColumn<ReadOnlyMemory<char>> column in inputs.OfType<ArrayColumn<ReadOnlyMemory<char>>>())
        {
            if (!_tallies.TryGetValue(column.Name, out Tally? tally))
                continue;
            foreach (string value in column.Values.Select(value => value.ToString()).Where(value => !tally.Known.Contains(value)))
            {
                tally.Rows++;
                if (tally.Examples.Count < Examples && !tally.Examples.Contains(value))
                    tally.Examples.Add(value);
            }
        }
    }

    public void Report(Action<string> notice)
    {
        foreach (Tally tally in _tallies.Values.Where(tally => tally.Rows > 0))
        {
            notice($"{Wording.Quote(tally.Name)} has a category that training never saw in {Wording.Count(tally.Rows, "row")}, " +
                $"such as {Wording.List(tally.Examples.Select(Wording.Quote))}. It counts as empty.");
        }
    }

    private sealed record Tally(string Name, HashSet<string> Known)
    {
        public long Rows { get; set; }

        public List<string> Examples { get; } = [];
    }
}
