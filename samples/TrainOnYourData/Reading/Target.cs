using System.Globalization;
using System.Text;
using Microsoft.ML.Data;

namespace Samples.TrainOnYourData.Reading;

/// <summary>What is to be predicted.</summary>
/// <param name="Name">The label's name in the file.</param>
/// <param name="Task">The kind of prediction.</param>
/// <param name="Classes">The class names, the negative one first if there are two. None for regression.</param>
/// <param name="Values">Each row's number or the index of its class, and NaN where it is missing.</param>
internal sealed record Target(string Name, TaskKind Task, string[] Classes, float[] Values)
{
    public const string ColumnName = "Label";
    public const int MostNumberedClasses = 30;

    private const int MostClasses = 1000;
    private static readonly string[] Affirmatives = ["TRUE", "YES", "Y", "T", "POSITIVE", "POS", "+"];

    public static Target FromNumbers(string name, double[] values, TaskKind? task)
    {
        double[] distinct = [.. values.Where(double.IsFinite).Distinct().Order()];

        // Classes are numbered from 0 or 1 without gaps. Other numbers measure something.
        bool numbered = distinct is [0 or 1, ..] && distinct.Length <= MostNumberedClasses && distinct.Index().All(value => value.Item == distinct[0] + value.Index);
        if (distinct.Length > 1 && (task ?? (distinct.Length == 2 || numbered ? null : TaskKind.Regression)) == TaskKind.Regression)
            return new(name, TaskKind.Regression, [], Array.ConvertAll(values, value => (float)value));

        return FromClasses(
            name,
            Array.ConvertAll(distinct, value => value.ToString(CultureInfo.InvariantCulture)),
            Array.ConvertAll(values, value => double.IsNaN(value) ? float.NaN : Array.BinarySearch(distinct, value)),
            task);
    }

    public static Target FromText(Column column, TaskKind? task, Action<string> notice)
    {
        if (task == TaskKind.Regression && column.Values.FirstOrDefault(Cells.IsWord) is string word)
            throw new InvalidDataException($"regression needs a numeric label, but {column.Locate(word)}.");

        // Spellings of one class differ in case, in width or by a full stop. The commonest names it.
        static string Key(string value) => value.Normalize(NormalizationForm.FormKC).TrimEnd('.').ToUpperInvariant();
        string[][] spellings = [.. column.Counts.Keys.Where(value => !Cells.IsMissing(value))
            .OrderByDescending(value => column.Counts[value]).GroupBy(Key).Select(group => group.ToArray())];
        foreach (string[] same in spellings.Where(same => same.Length > 1).Take(5))
            notice($"Counted as one class: {Wording.List(same.Select(value => $"'{value}'"))}.");

        // Of two classes, the positive one is the one that says so, or else the rarer.
        spellings = spellings.Length == 2
            ? [.. spellings.OrderBy(same => Affirmatives.Contains(Key(same[0])))]
            : [.. spellings.OrderBy(same => Key(same[0]), StringComparer.Ordinal)];
        Dictionary<string, float> indices = spellings.SelectMany((same, index) => same.Select(value => (value, (float)index))).ToDictionary();
        float[] values = Array.ConvertAll(column.Values, value => indices.GetValueOrDefault(value, float.NaN));
        Target target = FromClasses(column.Name, Array.ConvertAll(spellings, same => same[0]), values, task);
        if (spellings.FirstOrDefault(same => same is [string only] && column.Counts[only] == 1) is [string rare])
            notice($"A class occurs only once, and may be a typing mistake: {column.Locate(rare)}.");
        return target;
    }

    /// <summary>A Boolean, the class's name or a number, according to the task.</summary>
    public ArrayColumn ToColumn() => Task switch
    {
        TaskKind.Binary => new ArrayColumn<bool>(ColumnName, BooleanDataViewType.Instance, Array.ConvertAll(Values, value => value == 1)),
        TaskKind.Multiclass => new ArrayColumn<ReadOnlyMemory<char>>(
            ColumnName, TextDataViewType.Instance, Array.ConvertAll(Values, value => float.IsNaN(value) ? default : Classes[(int)value].AsMemory())),
        _ => new ArrayColumn<float>(ColumnName, NumberDataViewType.Single, Values),
    };

    private static Target FromClasses(string name, string[] classes, float[] values, TaskKind? task)
    {
        if (classes.Length < 2)
            throw new InvalidDataException($"the label '{name}' has {(classes is [string only] ? $"only the value '{only}'" : "no values")}, so there is nothing to learn.");
        if (classes.Length > Math.Min(MostClasses, Math.Max(2, values.Length / 2)))
            throw new InvalidDataException($"the label '{name}' has {classes.Length} different values in {values.Length} rows, too many to be classes. Check --label and --task.");
        if (task == TaskKind.Binary && classes.Length > 2)
            throw new InvalidDataException($"--task binary needs two classes, but the label '{name}' has {Wording.List(classes)}.");
        if (classes.Length == 2 && classes.Where((_, index) => values.Count(value => value == index) < 2).FirstOrDefault() is string lone)
            throw new InvalidDataException($"the label '{name}' is '{lone}' in one row only, too few to both train and test.");
        return new(name, task ?? (classes.Length == 2 ? TaskKind.Binary : TaskKind.Multiclass), classes, values);
    }
}
