using System.Text.RegularExpressions;
using Microsoft.ML.Data;

namespace Samples.TrainOnYourData.Reading;

internal enum InputKind
{
    Number,
    Category,
    Text,
    Vector,
}

/// <summary>A column that the model reads.</summary>
internal sealed partial record Input(InputKind Kind, ArrayColumn Column)
{
    // A column with at least this share of different values names its rows rather than describes them.
    private const double IdentifierShare = 0.9;

    public string Name => Column.Name;

    /// <summary>The column as an input, or null if nothing can be learnt from it.</summary>
    public static Input? From(Column column, string name, bool mayNumberRows, NumberReader reader, Action<string> notice)
    {
        Input? LeaveOut(string reason)
        {
            notice($"Left out '{column.Name}': {reason}.");
            return null;
        }

        int rows = column.Values.Length;
        bool unique = column.Counts.Count >= IdentifierShare * rows;
        int present = rows - column.Count(Cells.IsMissing);
        if (present == 0 || column.Counts.Count == 1)
            return LeaveOut(present == 0 ? "it is empty" : "it has one value throughout");
        if (unique && IdentifierName().IsMatch(column.Name))
            return LeaveOut("it identifies the row");
        if (column.Count(Cells.IsDate) > present / 2)
            return LeaveOut("it holds dates. To use them, add a column such as an age or a month");

        if (reader.Read(column) is double[] numbers)
        {
            if (mayNumberRows && numbers.Index().All(number => number.Item == numbers[0] + number.Index))
                return LeaveOut("it numbers the rows");
            if (numbers.Count(double.IsNaN) is > 0 and int missing)
                notice($"'{column.Name}' has no number in {missing} of {rows} rows, where the model uses the mean.");
            return new(InputKind.Number, new ArrayColumn<float>(name, NumberDataViewType.Single, Array.ConvertAll(numbers, number => (float)number)));
        }

        double words = column.Counts.Keys.Average(value => 1 + value.Count(char.IsWhiteSpace));
        bool prose = (words >= 3 || column.Counts.Keys.Average(value => value.Count(IsIdeograph)) >= 6) && column.Counts.Count > Math.Min(100, rows / 2);
        if (unique && !prose)
            return LeaveOut("nearly every row has a value of its own");

        ReadOnlyMemory<char>[] text = Array.ConvertAll(column.Values, value => value.AsMemory());
        return new(prose ? InputKind.Text : InputKind.Category, new ArrayColumn<ReadOnlyMemory<char>>(name, TextDataViewType.Instance, text));
    }

    // Chinese and Japanese are written without spaces.
    private static bool IsIdeograph(char c) => c is >= '\u3040' and <= '\u9fff';

    [GeneratedRegex(@"(?i:(\A|[ _.-])(id|uuid|guid)\z|\A(index|key|row|no\.?|nr\.?|#|unnamed: 0)\z)|\p{Ll}I[dD]\z", RegexOptions.CultureInvariant)]
    private static partial Regex IdentifierName();
}
