using System.IO.Compression;
using System.Text;
using System.Xml;
using ExcelDataReader;
using ExcelDataReader.Exceptions;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Reads one sheet of an .xlsx, .xlsb or .xls workbook. A formula gives the value that was saved with it.</summary>
internal static class ExcelFile
{
    public static RowSource Open(string path, ReadOptions options)
    {
        List<(string Name, int Rows, bool Visible)> sheets = Guard(() =>
        {
            RequireSmall(path);
            using IExcelDataReader reader = CreateReader(path);
            List<(string, int, bool)> found = [];
            do
                found.Add((reader.Name, reader.RowCount, reader.VisibleState is null or "visible"));
            while (reader.NextResult());
            return found;
        });

        string names = Wording.List(sheets.Select(sheet => Wording.Quote(sheet.Name)), 20);
        int index = sheets.IndexOf(sheets.MaxBy(sheet => (sheet.Visible, sheet.Rows)));
        if (options.Sheet is string wanted)
        {
            index = sheets.FindIndex(sheet => Cells.SameName(sheet.Name, wanted));
            if (index < 0 && int.TryParse(wanted, out int position))
                index = position - 1;
            if (index < 0 || index >= sheets.Count)
                throw new InvalidDataException($"it has no sheet '{wanted}'. Its sheets are {names}.");
        }
        else if (sheets.Count(sheet => sheet.Rows > 0) > 1)
        {
            options.Notice($"Read the longest sheet, {Wording.Quote(sheets[index].Name)}. To choose among {names}, pass --sheet.");
        }

        return new RowSource(Rows(path, index, options.Cancellation), sheets[index].Rows);
    }

    private static IEnumerable<Row> Rows(string path, int sheet, CancellationToken cancellation)
    {
        using IExcelDataReader reader = CreateReader(path);
        for (int i = 0; i < sheet; i++)
            reader.NextResult();
        for (int line = 1; Guard(reader.Read); line++)
        {
            cancellation.ThrowIfCancellationRequested();
            var row = new Row(line, [.. Enumerable.Range(0, reader.FieldCount).Select(i => Cells.Format(reader.GetValue(i)))]);
            if (row.Filled > 0)
                yield return row;
        }
    }

    private static IExcelDataReader CreateReader(string path)
    {
        Encoding fallback = CodePages.Western;

        // Excel lets others read a workbook that it has open only if they let it write.
        var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        try
        {
            return ExcelReaderFactory.CreateReader(file, new ExcelReaderConfiguration { FallbackEncoding = fallback });
        }
        catch
        {
            file.Dispose();
            throw;
        }
    }

    private static void RequireSmall(string path)
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        if (file.ReadByte() != 'P')
            return;
        using var zip = new ZipArchive(file);
        if (zip.Entries.Sum(entry => (double)entry.Length) > Limits.MaxWorkbookBytes)
            throw new NotSupportedException($"'{path}' unpacks to more than the limit of {Limits.MaxWorkbookBytes:N0} bytes. Save the sheet as CSV.");
    }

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
        catch (Exception e) when (e is ExcelReaderException or XmlException or InvalidDataException or ArgumentException or FormatException or NullReferenceException or IndexOutOfRangeException)
        {
            throw new InvalidDataException("it is a damaged workbook, or an archive of another kind. Unpack it, or save the table as CSV or .xlsx.", e);
        }
    }
}
