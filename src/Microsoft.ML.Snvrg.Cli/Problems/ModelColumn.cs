using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>A column that the model reads: one of the file's, or a part of a date in one.</summary>
internal sealed record ModelColumn(ColumnRule Rule, DatePart? Part)
{
    public string Name => Part is null ? Rule.Input : $"{Rule.Input} ({Part.ToString()!.ToLowerInvariant()})";

    /// <summary>Never a date.</summary>
    public ColumnKind Kind => Part switch
    {
        null => Rule.Kind,
        DatePart.Trend => ColumnKind.Number,
        _ => ColumnKind.Category,
    };

    public static IEnumerable<ModelColumn> Of(ColumnRule rule) => rule.Parts?.Select(part => new ModelColumn(rule, part)) ?? [new(rule, null)];

    public static Func<DateTime?, string> Describer(DatePart part) => part switch
    {
        DatePart.Weekday => CellCleaner.Weekday,
        DatePart.Month => CellCleaner.Month,
        DatePart.Hour => CellCleaner.Hour,
        _ => throw new ArgumentOutOfRangeException(nameof(part)),
    };

    /// <summary>The cells as the model reads them. Training and prediction both come through here.</summary>
    public ArrayColumn Clean(Column column, CellCleaner cleaner)
    {
        ArrayColumn Numbers(Func<string, float> read) => new ArrayColumn<float>(Name, NumberDataViewType.Single, column.Map(read));
        ArrayColumn Texts(Func<string, string> read) => new ArrayColumn<ReadOnlyMemory<char>>(Name, TextDataViewType.Instance, column.Map(cell => read(cell).AsMemory()));

        return Part switch
        {
            null => Kind == ColumnKind.Number ? Numbers(cleaner.Number) : Texts(cleaner.Text),
            DatePart.Trend => Numbers(cell => CellCleaner.Trend(cleaner.Date(cell))),
            DatePart part => Texts(cell => Describer(part)(cleaner.Date(cell))),
        };
    }
}
