using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Chooses the cell that a typical row has in a column. It is written the same way whatever the file's format.</summary>
internal static class TypicalCell
{
    // So many rows are enough for a median. Chosen by hand.
    private const int SampledRows = 10_001;

    public static string Of(Column column, ColumnRule rule, ArrayColumn cleaned)
    {
        if (cleaned is ArrayColumn<ReadOnlyMemory<char>> texts)
            return rule.Kind == ColumnKind.Text ? "" : texts.Values.CountBy(text => text.ToString()).MaxBy(pair => pair.Value).Key;

        int[] present = [.. cleaned.Gaps.Index().Where(row => !row.Item).Select(row => row.Index)];
        if (2 * present.Length < column.Length)
            return "";

        int[] sample = [.. present.Where((_, i) => i % (1 + (present.Length / SampledRows)) == 0)];
        int Median(Func<int, float> value) => sample.OrderBy(value).ElementAt(sample.Length / 2);
        if (cleaned is ArrayColumn<VBuffer<float>> { Values: var vectors })
        {
            float Mean(int slot) => (float)sample.Average(row => (double)vectors[row].GetItemOrDefault(slot));
            return $"[{string.Join(", ", Enumerable.Range(0, vectors[0].Length).Select(slot => Cells.Format(Mean(slot))))}]";
        }

        float[] values = ((ArrayColumn<float>)cleaned).Values;
        int median = Median(row => values[row]);
        var cleaner = new CellCleaner(rule);
        return rule.Kind switch
        {
            ColumnKind.Date => Cells.Format(cleaner.Date(column[median])),
            ColumnKind.Time => Cells.Format(cleaner.Time(column[median])),
            _ => values[median].ToString(CultureInfo.InvariantCulture).Replace('.', rule.Mark == DecimalMark.Comma ? ',' : '.'),
        };
    }
}
