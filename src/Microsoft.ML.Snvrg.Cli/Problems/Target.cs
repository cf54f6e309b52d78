using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>What is to be predicted.</summary>
/// <param name="Name">The label's name in the file.</param>
/// <param name="Task">The kind of prediction.</param>
/// <param name="Classes">The class names, in the order of every table and of the model's scores: the negative one first if there are two.
/// None for regression.</param>
/// <param name="Values">Each row's number or the index of its class, and NaN where it is missing.</param>
internal sealed partial record Target(string Name, TaskKind Task, string[] Classes, float[] Values)
{
    public const string ColumnName = "Label";

    // More whole numbers than this are taken to measure something. Chosen by hand.
    public const int MaxNumberedClasses = 30;

    private const int SpellingsShown = 5;
    private static readonly string[] Affirmatives = ["TRUE", "YES", "Y", "T", "POSITIVE", "POS", "+"];

    /// <summary>How amounts were read.</summary>
    public ColumnRule? Rule { get; init; }

    public static Target From(Column column, NumberReader numbers, ReadOptions options)
    {
        bool amounts = options.Task == TaskKind.Regression;
        bool mayBeAmounts = amounts || (options.Task is null && !column.HasFewValues);
        if (mayBeAmounts && TimeReader.Strays(column) is [string stray, ..])
            throw new InvalidDataException($"{column.Locate(stray)}, which otherwise holds times. Correct or empty the cell.");
        if (mayBeAmounts && TimeReader.HoldsTimes(column, numbers))
        {
            ColumnRule times = TimeReader.RuleFor(column, ColumnName, secondsOnly: true, options.Notice);
            double[] seconds = column.Map(cell => TimeText.Time(cell, times.ClockStart ?? ClockStart.Hours)?.TotalSeconds ?? double.NaN);
            return FromNumbers(times, seconds, areCodes: false, options with { Task = TaskKind.Regression });
        }

        bool areCodes = !amounts && numbers.HoldsCodes(column), hasWords = numbers.FirstWord(column) is not null;
        bool isNumeric = amounts && !hasWords ? numbers.IsMostlyNumbers(column)
            : !(areCodes && hasWords) && (mayBeAmounts || !numbers.HasQualifiers(column))
                && numbers.IsNumeric(column, advice: "pass another --label");
        if (!isNumeric)
            return FromText(column, options);

        ColumnRule rule = numbers.RuleFor(column, ColumnName);
        _ = column.Map(new CellCleaner(rule).Number);
        double[] values = column.Map(cell => NumberText.Qualified(cell, rule.Mark ?? DecimalMark.Point, rule.Unit) ?? double.NaN);
        return FromNumbers(rule, values, areCodes, options);
    }

    /// <summary>
    /// What the spellings of one class have in common. They differ in case, in width or by a full stop, or are the same number or time.
    /// </summary>
    public static string ClassKey(string value) =>
        (NumberText.Plain(value, DecimalMark.Point) ?? NumberText.Plain(value, DecimalMark.Comma))?.ToString(CultureInfo.InvariantCulture)
        ?? (value.Contains(':') ? TimeText.Time(value, ClockStart.Hours)?.ToString() : null)
        ?? value.Normalize(NormalizationForm.FormKC).TrimEnd('.').ToUpperInvariant();

    public static Target FromClasses(string name, string[] classes, float[] values, ReadOptions options)
    {
        string label = $"the label {Wording.Quote(name)}";
        if (classes.Length < 2)
        {
            throw new InvalidDataException(
                $"{label} has {(classes is [string only] ? $"only the value {Wording.Quote(only)}" : "no values")}, " +
                "so there is nothing to learn.");
        }

        if (classes.Length > Math.Min(Limits.MaxClasses, Math.Max(2, values.Length / 2)))
        {
            throw new InvalidDataException(
                $"{label} has {classes.Length:N0} different values in {values.Length:N0} rows, " +
                $"too many to be classes (the limit is {Limits.MaxClasses:N0}, or half the rows). Check --label and --task.");
        }

        if (options.Task == TaskKind.Binary && classes.Length > 2)
        {
            throw new InvalidDataException(
                $"--task binary needs two classes, but {label} has {Wording.List(classes.Select(Wording.Shorten))}.");
        }

        if (classes.Length == 2 && classes.Where((_, index) => values.Count(value => value == index) < 2).FirstOrDefault() is string lone)
            throw new InvalidDataException($"{label} is {Wording.Quote(lone)} in one row only, too few to both train and test.");

        var target = new Target(name, options.Task ?? (classes.Length == 2 ? TaskKind.Binary : TaskKind.Multiclass), classes, values);
        return options.Positive is string positive ? target.WithPositive(positive) : target;
    }

    /// <summary>A Boolean, a key with the classes' names, or a number, according to the task.</summary>
    public ArrayColumn ToColumn()
    {
        if (Task == TaskKind.Regression)
            return new ArrayColumn<float>(ColumnName, NumberDataViewType.Single, Values);
        if (Task == TaskKind.Binary)
            return new ArrayColumn<bool>(ColumnName, BooleanDataViewType.Instance, Array.ConvertAll(Values, value => value == 1));

        var names = new VBuffer<ReadOnlyMemory<char>>(Classes.Length, Array.ConvertAll(Classes, name => name.AsMemory()));
        var annotations = new DataViewSchema.Annotations.Builder();
        annotations.Add(
            "KeyValues",
            new VectorDataViewType(TextDataViewType.Instance, Classes.Length),
            (ref VBuffer<ReadOnlyMemory<char>> buffer) => names.CopyTo(ref buffer));
        uint[] keys = Array.ConvertAll(Values, value => float.IsNaN(value) ? 0 : (uint)value + 1);
        return new ArrayColumn<uint>(ColumnName, new KeyDataViewType(typeof(uint), Classes.Length), keys)
        {
            Annotations = annotations.ToAnnotations(),
        };
    }

    private static Target FromNumbers(ColumnRule rule, double[] values, bool areCodes, ReadOptions options)
    {
        string name = rule.Name;
        double[] distinct = [.. values.Where(double.IsFinite).Distinct().Order()];
        bool mayBeCodes = distinct.Length <= Math.Min(MaxNumberedClasses, values.Length / 2) && distinct.All(double.IsInteger);

        // Classes are numbered from 0 or 1 without gaps, or their column says that it holds classes. Other numbers measure something.
        bool numbered = distinct is [0 or 1, ..] && distinct[^1] - distinct[0] + 1 == distinct.Length;
        bool classes = options.Task is TaskKind task
            ? task != TaskKind.Regression
            : distinct.Length == 2 || (mayBeCodes && (numbered || areCodes || ClassName().IsMatch(name)));
        if (options.Task is null && mayBeCodes && distinct.Length > 2)
        {
            options.Notice($"The label has only the whole numbers {Wording.List(distinct)}, and they were taken as " +
                (classes
                    ? "classes. If they are amounts, pass --task regression."
                    : "amounts. If they are classes, pass --task multiclass."));
        }

        if (!classes && distinct.Length > 1)
        {
            return options.Positive is null
                ? new(name, TaskKind.Regression, [], Array.ConvertAll(values, value => (float)value)) { Rule = rule }
                : throw new ArgumentException("--positive needs a label with two classes, and this one holds amounts.");
        }

        return FromClasses(
            name,
            Array.ConvertAll(distinct, value => value.ToString(CultureInfo.InvariantCulture)),
            Array.ConvertAll(values, value => double.IsNaN(value) ? float.NaN : Array.BinarySearch(distinct, value)),
            options);
    }

    private static Target FromText(Column column, ReadOptions options)
    {
        if (options.Task == TaskKind.Regression
            && column.Distinct.FirstOrDefault(cell => Cells.IsWord(cell) && !Cells.IsAmount(cell)) is string word)
            throw new InvalidDataException($"regression needs a numeric label, but {column.Locate(word)}.");

        // The commonest spelling names a class.
        string[][] spellings =
            [.. column.Names(options.Notice).GroupBy(ClassKey).Select(group => group.OrderByDescending(column.Count).ToArray())];
        foreach (string[] same in spellings.Where(same => same.Length > 1).Take(SpellingsShown))
            options.Notice($"Counted as one class: {Wording.List(same.Select(Wording.Quote))}.");

        // Of two classes, the positive one is the one that says so, or else the rarer.
        spellings = spellings.Length == 2
            ? [.. spellings.OrderBy(same => Affirmatives.Contains(ClassKey(same[0]))).ThenByDescending(same => same.Sum(column.Count))]
            : [.. spellings.OrderBy(same => ClassKey(same[0]), StringComparer.Ordinal)];
        Dictionary<string, float> indices =
            spellings.SelectMany((same, index) => same.Select(value => (value, (float)index))).ToDictionary();
        Target target = FromClasses(
            column.Name,
            Array.ConvertAll(spellings, same => same[0]),
            column.Map(value => indices.GetValueOrDefault(value, float.NaN)),
            options);
        if (spellings.FirstOrDefault(same => same is [string only] && column.Count(only) == 1) is [string rare])
            options.Notice($"A class occurs only once, and may be a typing mistake: {column.Locate(rare)}.");
        return target;
    }

    private Target WithPositive(string positive)
    {
        int index = Array.FindIndex(Classes, name => ClassKey(name) == ClassKey(positive));
        if (Task != TaskKind.Binary || index < 0)
        {
            throw new ArgumentException(
                $"--positive must name one of two classes, and the label has {Wording.List(Classes.Select(Wording.Quote))}.");
        }

        return index == 1 ? this : this with { Classes = [Classes[1], Classes[0]], Values = Array.ConvertAll(Values, value => 1 - value) };
    }

    [GeneratedRegex(
        @"(\A|[ _.-])(class|type|kind|category|group|species|cluster|code)\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex ClassName();
}
