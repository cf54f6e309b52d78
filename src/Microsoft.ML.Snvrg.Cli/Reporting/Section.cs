using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>A table of results, which the console and the report both show.</summary>
internal sealed record Section(string Title, string[] Header, string[][] Rows)
{
    /// <summary>How to read the table.</summary>
    public string? Note { get; init; }

    /// <summary>The columns before this one hold words, and the others numbers.</summary>
    public int FirstNumber { get; init; } = 1;

    /// <summary>A signed share from -1 to 1 for each row, which the report draws as a bar.</summary>
    public double[]? Bars { get; init; }

    /// <summary>A share from 0 to 1 for a row and a column, which the report shades the cell by.</summary>
    public Func<int, int, double>? Shade { get; init; }

    /// <summary>A PNG for each row that has one, which the report shows beside it.</summary>
    public byte[]?[]? Pictures { get; init; }

    public void Print()
    {
        Console.WriteLine(Terminal.Printable(Title));
        ResultTable.Print(Header, Rows);
    }
}
