using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>A column that the model reads: one of the file's, or a part of a date or time in one.</summary>
internal sealed record ModelColumn(ColumnRule Rule, TimePart? Part)
{
    public string Name => Part is null ? Rule.Input : $"{Rule.Input} ({Part.ToString()!.ToLowerInvariant()})";

    /// <summary>Never a date or a time.</summary>
    public ColumnKind Kind => Part switch
    {
        null => Rule.Kind,
        TimePart.Trend or TimePart.Seconds => ColumnKind.Number,
        _ => ColumnKind.Category,
    };

    /// <summary>Whether this is the first column that is made of the file's, which stands for it in gaps and in range.</summary>
    public bool IsMain => Part is null or TimePart.Trend or TimePart.Seconds;

    public static IEnumerable<ModelColumn> Of(ColumnRule rule) =>
        rule.Parts?.Select(part => new ModelColumn(rule, part)) ?? [new(rule, null)];

    /// <summary>A name that is kept free for the model's marks of missing cells.</summary>
    public static string GapName(ColumnRule rule) => $"{rule.Input} (missing)";

    /// <summary>The cells as the model reads them. Training and prediction both come through here.</summary>
    public ArrayColumn Clean(Column column, CellCleaner cleaner)
    {
        ArrayColumn Numbers(Func<string, float> read) => new ArrayColumn<float>(Name, NumberDataViewType.Single, column.Map(read));
        ArrayColumn Texts(Func<string, string> read) =>
            new ArrayColumn<ReadOnlyMemory<char>>(Name, TextDataViewType.Instance, column.Map(cell => read(cell).AsMemory()));

        return (Rule.Kind, Part) switch
        {
            (ColumnKind.Number, _) => Numbers(cleaner.Number),
            (ColumnKind.Vector, _) when Rule.Length is int length =>
                Problem.Vectors(column.Map(cell => new VBuffer<float>(length, cleaner.Vector(cell))), length) with { Name = Name },
            (ColumnKind.Time, TimePart.Seconds) => Numbers(cell => CellCleaner.Seconds(cleaner.Time(cell))),
            (ColumnKind.Time, _) => Texts(cell => CellCleaner.Hour(cleaner.Time(cell))),
            (_, TimePart.Trend) => Numbers(cell => CellCleaner.Trend(cleaner.Date(cell))),
            (_, TimePart.Weekday) => Texts(cell => CellCleaner.Weekday(cleaner.Date(cell))),
            (_, TimePart.Month) => Texts(cell => CellCleaner.Month(cleaner.Date(cell))),
            (_, TimePart.Hour) => Texts(cell => CellCleaner.Hour(cleaner.Date(cell))),
            _ => Texts(cleaner.Text),
        };
    }
}
