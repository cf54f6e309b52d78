namespace Samples.TrainOnYourData.Reading;

/// <summary>One column of a table, as text.</summary>
internal sealed class Column(string name, string[] values, int[] lines)
{
    public string Name => name;

    public string[] Values => values;

    /// <summary>How often each value occurs. Most questions about a column need only these.</summary>
    public Dictionary<string, int> Counts { get; } = values.CountBy(value => value).ToDictionary();

    public int Count(Func<string, bool> test) => Counts.Where(pair => test(pair.Key)).Sum(pair => pair.Value);

    /// <summary>Says, for a message, where a value first occurs.</summary>
    public string Locate(string value) =>
        $"line {lines[Array.IndexOf(values, value)]} has '{(value.Length > 40 ? value[..40] + "..." : value)}' in column '{name}'";
}
