using System.IO.Compression;
using ExcelDataReader.Exceptions;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Chooses a workbook's sheet, and lays its cells out in rows.</summary>
internal static class ExcelFile
{
    // Empty columns keep their places this far, so that one stray cell far to the right does not widen every row. Chosen by hand.
    private const int MaxEmptyColumn = 100;

    public static RowSource Open(string path, ReadOptions options)
    {
        using FileStream file = OpenShared(path);
        using IWorkbook workbook = OpenWorkbook(file, options);
        Sheet[] sheets = workbook.Sheets;
        string names = Wording.List(sheets.Select(sheet => Wording.Quote(sheet.Name)), 20);
        int[] candidates = [.. Enumerable.Range(0, sheets.Length)];
        if (options.Sheet is string wanted)
        {
            int index = Array.FindIndex(sheets, sheet => Cells.SameName(sheet.Name, wanted));
            if (index < 0 && int.TryParse(wanted, out int position))
                index = position - 1;
            if (index < 0 || index >= sheets.Length)
                throw new InvalidDataException($"it has no sheet '{wanted}'. Its sheets are {names}.");
            candidates = [index];
        }

        Survey[] filled = Guard(
            () => candidates.Select(index => new Survey(workbook, index, options)).Where(sheet => sheet.Rows > 0).ToArray());
        Survey chosen = filled.MaxBy(sheet => (sheets[sheet.Index].IsVisible, sheet.Rows))
            ?? throw new InvalidDataException("it has no rows of data.");
        if (filled.Length > 1)
            options.Notice($"Read the longest sheet, {Wording.Quote(sheets[chosen.Index].Name)}. To choose among {names}, pass --sheet.");
        if (chosen.Notes.FormulasWithoutValue is > 0 and long formulas)
        {
            options.Notice($"Read as empty {Wording.Count(formulas, "formula")} that the workbook has no result for. " +
                "To work them out, open it in a spreadsheet and save it.");
        }

        int[] columns = [.. Enumerable.Range(0, Math.Min(MaxEmptyColumn, chosen.Columns.Keys.Max())).Union(chosen.Columns.Keys).Order()];
        return new RowSource(Rows(path, chosen, columns, options), chosen.Rows)
        {
            Storage = Array.ConvertAll(columns, column => chosen.Columns.GetValueOrDefault(column, Storage.Text)),
        };
    }

    private static IEnumerable<Row> Rows(string path, Survey sheet, int[] columns, ReadOptions options)
    {
        using FileStream file = OpenShared(path);
        using IWorkbook workbook = OpenWorkbook(file, options);
        using IEnumerator<SheetCell> cells = workbook.Cells(sheet.Index, new SheetNotes()).GetEnumerator();
        Func<bool> next = cells.MoveNext;
        ILookup<int, Merge> merges = sheet.Notes.Merges.Where(merge => merge.LastRow > merge.FirstRow && !options.UnderFirstRules)
            .ToLookup(merge => merge.FirstRow);
        var merged = new (int LastRow, string Text)?[columns.Length];
        for (bool more = Guard(next); more;)
        {
            options.Cancellation.ThrowIfCancellationRequested();

            // Cells that are merged down a column give their value to each row. Across a row they give it once, as a title does.
            int row = cells.Current.Row;
            string[] texts = Array.ConvertAll(merged, above => above?.LastRow >= row ? above.Value.Text : "");
            for (; more && cells.Current.Row == row; more = Guard(next))
                texts[Array.BinarySearch(columns, cells.Current.Column)] = cells.Current.Text;
            foreach (Merge merge in merges[row])
            {
                if (Array.BinarySearch(columns, merge.Column) is >= 0 and int column)
                    merged[column] = (merge.LastRow, texts[column]);
            }

            if (new Row(row + 1, texts) is { Filled: > 0 } filled)
                yield return filled;
        }
    }

    // Excel lets others read a workbook that it has open only if they let it write.
    private static FileStream OpenShared(string path) => new(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);

    private static IWorkbook OpenWorkbook(FileStream file, ReadOptions options)
    {
        bool isZip = file.ReadByte() == 'P';
        if (isZip)
            RequireXlsx(file);
        file.Position = 0;
        return Guard<IWorkbook>(
            () => isZip ? new XlsxWorkbook(file, options.UnderFirstRules) : new XlsWorkbook(file, options.UnderFirstRules));
    }

    private static void RequireXlsx(FileStream file)
    {
        using ZipArchive zip = Guard(() => new ZipArchive(file, ZipArchiveMode.Read, leaveOpen: true));
        if (Guard(() => zip.Entries.Sum(entry => (double)entry.Length)) > Limits.MaxWorkbookBytes)
        {
            throw new InvalidDataException(
                $"it unpacks to more than the limit of {Limits.MaxWorkbookBytes:N0} bytes. Save the sheet as CSV.");
        }

        string? format = zip.GetEntry("xl/workbook.bin") is not null ? "a binary workbook (.xlsb)"
            : zip.GetEntry("content.xml") is not null ? "an OpenDocument file (.ods)"
            : null;
        if (format is not null)
            throw new InvalidDataException($"it is {format}, which is not read. Open it in a spreadsheet, and save it as .xlsx or CSV.");
    }

    // Both libraries report a damaged file through whatever exception they meet.
    private static T Guard<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (InvalidPasswordException e)
        {
            throw new InvalidDataException("the workbook has a password. Save a copy without one.", e);
        }
        catch (Exception e) when (e is not (OperationCanceledException or OutOfMemoryException))
        {
            throw new InvalidDataException(
                "it is a damaged workbook, or an archive of another kind. Unpack it, or save the table as CSV or .xlsx.", e);
        }
    }

    /// <summary>What one pass over a sheet shows. Only cells that have a value count, however many are formatted.</summary>
    private sealed class Survey
    {
        public Survey(IWorkbook workbook, int index, ReadOptions options)
        {
            Index = index;
            int row = -1;
            foreach (SheetCell cell in workbook.Cells(index, Notes))
            {
                options.Cancellation.ThrowIfCancellationRequested();
                Rows += cell.Row == row ? 0 : 1;
                row = cell.Row;
                if (cell.IsText)
                    Columns.TryAdd(cell.Column, Storage.Text);
                else
                    Columns[cell.Column] = Storage.Typed;
            }
        }

        public int Index { get; }

        public int Rows { get; }

        public Dictionary<int, Storage> Columns { get; } = [];

        public SheetNotes Notes { get; } = new();
    }
}
