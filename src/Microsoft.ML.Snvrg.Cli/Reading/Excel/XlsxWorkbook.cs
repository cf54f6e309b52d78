using System.Globalization;
using System.Text;
using System.Xml;
using DocumentFormat.OpenXml.Packaging;
using Spreadsheet = DocumentFormat.OpenXml.Spreadsheet;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>
/// An .xlsx workbook, in transitional or strict Open XML. The Open XML SDK reads its structure and styles. The cells and
/// their texts are streamed past it, since its tree of a sheet would hold them all.
/// </summary>
internal sealed class XlsxWorkbook : IWorkbook
{
    // The column XFD.
    private const int LastColumn = 16_383;

    private readonly SpreadsheetDocument _document;
    private readonly WorksheetPart[] _parts;
    private readonly NumberMeaning[] _styles;
    private readonly List<string> _sharedTexts = [];
    private readonly bool _from1904;
    private readonly bool _firstRules;

    public XlsxWorkbook(Stream file, bool firstRules)
    {
        _firstRules = firstRules;
        _document = SpreadsheetDocument.Open(file, isEditable: false);
        WorkbookPart book = _document.WorkbookPart ?? throw new FormatException();
        _from1904 = book.Workbook?.WorkbookProperties?.Date1904?.InnerText is "1" or "true";

        // A chart may have a sheet of its own.
        var sheets = (book.Workbook?.Sheets?.Elements<Spreadsheet.Sheet>() ?? [])
            .Select(sheet => (Sheet: sheet, Part: book.TryGetPartById(sheet.Id!, out OpenXmlPart? part) ? part as WorksheetPart : null))
            .Where(pair => pair.Part is not null).ToArray();
        _parts = [.. sheets.Select(pair => pair.Part!)];
        Sheets = [.. sheets.Select(pair => new Sheet(pair.Sheet.Name?.Value ?? "", pair.Sheet.State?.InnerText is null or "visible"))];
        _styles = Styles(book.WorkbookStylesPart?.Stylesheet);
        if (book.SharedStringTablePart is not OpenXmlPart texts)
            return;

        using XmlReader xml = Open(texts);
        while (xml.Read())
        {
            if (xml is { NodeType: XmlNodeType.Element, LocalName: "si" })
                _sharedTexts.Add(Unescape(Content(xml).Value ?? ""));
        }
    }

    public Sheet[] Sheets { get; }

    public void Dispose() => _document.Dispose();

    public IEnumerable<SheetCell> Cells(int sheet, SheetNotes notes)
    {
        using XmlReader xml = Open(_parts[sheet]);

        // A row or cell that does not give its place follows the one before it.
        int row = -1, column = -1;
        while (xml.Read())
        {
            switch (xml.NodeType == XmlNodeType.Element ? xml.LocalName : null)
            {
                case "row" when xml.Depth == 2:
                    (row, column) = (xml.GetAttribute("r") is string number ? Integer(number) - 1 : row + 1, -1);
                    break;
                case "c" when xml.Depth == 3:
                    column = xml.GetAttribute("r") is string place ? ColumnOf(place) : column + 1;
                    if (Cell(xml, notes) is ({ Length: > 0 } text, bool isText))
                        yield return new SheetCell(row, column, text, isText);
                    break;
                case "mergeCell" when xml.GetAttribute("ref")?.Split(':') is [string first, string last]:
                    notes.Merges.Add(new Merge(RowOf(first), RowOf(last), ColumnOf(first)));
                    break;
            }
        }
    }

    private (string Text, bool IsText) Cell(XmlReader xml, SheetNotes notes)
    {
        string? type = xml.GetAttribute("t");
        NumberMeaning meaning = xml.GetAttribute("s") is string style ? _styles.ElementAtOrDefault(Integer(style)) : default;
        (string? value, bool isFormula) = Content(xml);
        if (isFormula && string.IsNullOrEmpty(value) && type != "str")
            notes.FormulasWithoutValue++;
        return string.IsNullOrEmpty(value) ? ("", false) : type switch
        {
            "s" => (_sharedTexts[Integer(value)], true),
            "str" or "inlineStr" => (Unescape(value), true),
            "e" => ("", false),
            "b" => (Reading.Cells.Format(value is "1" or "true"), false),
            "d" => (IsoMoment(value, meaning), false),
            _ => double.TryParse(value, NumberStyles.Float, CultureInfo.InvariantCulture, out double number)
                ? (NumberFormats.Show(number, meaning, _from1904, _firstRules), false)
                : (value, true),
        };
    }

    // A strict workbook has dates, times and durations in the forms of ISO 8601.
    private static string IsoMoment(string value, NumberMeaning meaning)
    {
        if (value.TrimStart('-').StartsWith('P'))
            return Reading.Cells.Format(XmlConvert.ToTimeSpan(value));
        if (value is [_, _, ':', ..] or ['T', ..])
            value = "1899-12-30T" + value.TrimStart('T');
        DateTime moment = DateTimeOffset.Parse(value, CultureInfo.InvariantCulture, DateTimeStyles.AssumeUniversal).DateTime;
        double days = (moment - new DateTime(1899, 12, 30)).TotalDays;
        return meaning is NumberMeaning.TimeOfDay or NumberMeaning.Duration || days is >= 0 and < 1
            ? NumberFormats.Show(days, meaning == NumberMeaning.Duration ? meaning : NumberMeaning.TimeOfDay, false, false)
            : Reading.Cells.Format(moment);
    }

    /// <summary>Reads to the end of a cell or a shared text. Its runs of text are joined, less the guides to their sound.</summary>
    private static (string? Value, bool IsFormula) Content(XmlReader xml)
    {
        string? value = null;
        StringBuilder? runs = null;
        bool isFormula = false, inValue = false, inGuide = false;
        for (int depth = xml.IsEmptyElement ? int.MaxValue : xml.Depth; depth < int.MaxValue && xml.Read() && xml.Depth > depth;)
        {
            if (xml.NodeType is XmlNodeType.Element or XmlNodeType.EndElement)
            {
                bool opens = xml is { NodeType: XmlNodeType.Element, IsEmptyElement: false };
                isFormula |= xml.LocalName == "f";
                inGuide = xml.LocalName == "rPh" ? opens : inGuide;
                inValue = opens && !inGuide && xml.LocalName is "v" or "t";
            }
            else if (inValue && value is null)
            {
                value = xml.Value;
            }
            else if (inValue)
            {
                (runs ??= new(value)).Append(xml.Value);
            }
        }

        return (runs?.ToString() ?? value, isFormula);
    }

    private static NumberMeaning[] Styles(Spreadsheet.Stylesheet? styles)
    {
        ILookup<uint?, string?> codes = (styles?.NumberingFormats?.Elements<Spreadsheet.NumberingFormat>() ?? [])
            .ToLookup(format => format.NumberFormatId?.Value, format => format.FormatCode?.Value);
        return [.. (styles?.CellFormats?.Elements<Spreadsheet.CellFormat>() ?? [])
            .Select(style => style.NumberFormatId?.Value ?? 0).Select(id => NumberFormats.Meaning((int)id, codes[id].LastOrDefault()))];
    }

    private static XmlReader Open(OpenXmlPart part) =>
        XmlReader.Create(
            part.GetStream(FileMode.Open, FileAccess.Read), new XmlReaderSettings { CloseInput = true, IgnoreComments = true });

    // A control character is written as in _x000D_.
    private static string Unescape(string text) => XmlConvert.DecodeName(text);

    private static int Integer(ReadOnlySpan<char> text) => int.Parse(text, CultureInfo.InvariantCulture);

    private static int RowOf(string place) => Integer(place.AsSpan(place.AsSpan().IndexOfAnyInRange('0', '9'))) - 1;

    private static int ColumnOf(string place)
    {
        int number = 0;
        for (int i = 0; i < place.Length && char.IsAsciiLetter(place[i]) && number <= LastColumn; i++)
            number = (26 * number) + char.ToUpperInvariant(place[i]) - 'A' + 1;
        return number - 1 is >= 0 and <= LastColumn ? number - 1 : throw new FormatException();
    }
}
