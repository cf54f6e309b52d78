namespace Microsoft.ML.Snvrg.Cli.Reading;

internal sealed record Sheet(string Name, bool IsVisible);

/// <summary>A cell that has a value. Rows and columns count from 0.</summary>
/// <param name="Row">Its row.</param>
/// <param name="Column">Its column.</param>
/// <param name="Text">The value as it would stand in a CSV file.</param>
/// <param name="IsText">Whether it is stored as text.</param>
internal readonly record struct SheetCell(int Row, int Column, string Text, bool IsText);

/// <summary>Cells that are merged, by their left column. Only the first holds the value.</summary>
internal readonly record struct Merge(int FirstRow, int LastRow, int Column);

/// <summary>What is known of a sheet once all its cells have been read.</summary>
internal sealed class SheetNotes
{
    public List<Merge> Merges { get; } = [];

    public long FormulasWithoutValue { get; set; }
}

/// <summary>A workbook in one of Excel's formats.</summary>
internal interface IWorkbook : IDisposable
{
    Sheet[] Sheets { get; }

    /// <summary>A sheet's cells, row by row. A formula gives the value that was saved with it, and an error gives none.</summary>
    IEnumerable<SheetCell> Cells(int sheet, SheetNotes notes);
}
