using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>One row of a file: the line on which it starts, and its cells as they were written.</summary>
internal sealed class Row(int line, string[] written)
{
    public int Line => line;

    public string[] Written => written;

    /// <summary>The cells, tidied.</summary>
    public string[] Cells { get; } = Array.ConvertAll(written, CellCleaner.Tidy);

    public int Filled => Cells.Count(cell => cell.Length > 0);

    public bool IsComment => Cells[0] is ['#' or '%', ..] or ['/', '/', ..] or ['`', '`', '`', ..];
}

/// <summary>What a file says of the type of a column's cells.</summary>
internal enum Storage
{
    /// <summary>Nothing, as in a CSV file.</summary>
    Untyped,

    /// <summary>They are text, however much they look like numbers.</summary>
    Text,

    /// <summary>They are numbers, dates or the like, which the reader wrote with a decimal point.</summary>
    Typed,
}

/// <summary>The rows of a file that are not empty, titles and all.</summary>
/// <param name="Rows">Reads them as it is enumerated.</param>
/// <param name="MaxRows">An upper bound on their number.</param>
internal sealed record RowSource(IEnumerable<Row> Rows, long MaxRows)
{
    /// <summary>The separator of a text file. Null for a format that stores numbers as numbers.</summary>
    public char? Separator { get; init; }

    /// <summary>The column names, in a format that keeps them apart from the rows.</summary>
    public string[]? Names { get; init; }

    /// <summary>How each column is stored, in a format that has types.</summary>
    public Storage[] Storage { get; init; } = [];
}
