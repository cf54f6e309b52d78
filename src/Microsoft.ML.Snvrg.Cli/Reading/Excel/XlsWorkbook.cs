using System.Text;
using ExcelDataReader;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>An .xls workbook, of Excel 2003 or earlier.</summary>
internal sealed class XlsWorkbook : IWorkbook
{
    private readonly IExcelDataReader _reader;
    private readonly bool _firstRules;
    private readonly Dictionary<string, NumberMeaning> _meanings = [];

    public XlsWorkbook(Stream file, bool firstRules)
    {
        _firstRules = firstRules;

        // This also registers the code pages, which the library's configuration needs from its start.
        Encoding fallback = CodePages.Western;
        _reader = ExcelReaderFactory.CreateReader(file, new ExcelReaderConfiguration { FallbackEncoding = fallback });
        List<Sheet> sheets = [];
        do
            sheets.Add(new Sheet(_reader.Name ?? "", _reader.VisibleState is null or "visible"));
        while (_reader.NextResult());
        Sheets = [.. sheets];
    }

    public Sheet[] Sheets { get; }

    public void Dispose() => _reader.Dispose();

    public IEnumerable<SheetCell> Cells(int sheet, SheetNotes notes)
    {
        _reader.Reset();
        for (int i = 0; i < sheet; i++)
            _reader.NextResult();
        notes.Merges.AddRange((_reader.MergeCells ?? []).Select(range => new Merge(range.FromRow, range.ToRow, range.FromColumn)));
        for (int row = 0; _reader.Read(); row++)
        {
            for (int column = 0; column < _reader.FieldCount; column++)
            {
                if (_reader.GetValue(column) is not (null or "") and object value)
                    yield return new SheetCell(row, column, Show(value, _reader.GetNumberFormatString(column) ?? ""), value is string);
            }
        }
    }

    // The library has made dates and durations of some numbers, and a time of day is a date on the workbook's first day.
    private string Show(object value, string format)
    {
        if (!_meanings.TryGetValue(format, out NumberMeaning meaning))
            _meanings[format] = meaning = NumberFormats.Meaning(id: 0, format);
        string Stored(double number, bool from1904 = false) => NumberFormats.Show(number, meaning, from1904, _firstRules);
        return value switch
        {
            double number => Stored(number),
            int number => Stored(number),
            TimeSpan span => _firstRules ? span.ToString() : Stored(span.TotalDays),
            DateTime { Year: 1904 } time => Stored((time - new DateTime(1904, 1, 1)).TotalDays, from1904: true),
            DateTime time when time < new DateTime(1900, 3, 1) => Stored((time - new DateTime(1899, 12, 31)).TotalDays),
            _ => Reading.Cells.Format(value),
        };
    }
}
