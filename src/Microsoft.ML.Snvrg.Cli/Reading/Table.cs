using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>
/// The table within a file: its header if it has one, and its data without the titles, units, totals and notes around it.
/// The layout is judged on the first rows, and the rest are read as they are asked for.
/// </summary>
internal sealed partial class Table
{
    // All chosen by hand. The sample is smaller where rows are so wide that it would be large.
    private const int SampledRows = 1000;
    private const int SampledCells = 200_000;
    private const int MinSampledRows = 20;
    private const int MaxFootnotes = 100;
    private const int SkippedLinesShown = 8;

    private readonly ReadOptions _options;
    private readonly Row? _header;
    private readonly int _width;
    private readonly int _firstLine;

    public Table(RowSource source, ReadOptions options)
    {
        Source = source;
        _options = options;
        long cells = 0;
        Row[] head = [.. source.Rows.TakeWhile((row, index) => index < MinSampledRows || (index < SampledRows && (cells += row.Cells.Length) < SampledCells))];
        if (head.Length == 0)
            throw new InvalidDataException("it has no rows of data.");

        _width = source.Names?.Length ?? Width(head);
        if (_width > Limits.MaxColumns)
            throw new InvalidDataException($"it has {_width:N0} columns, and the limit is {Limits.MaxColumns:N0}. LIBSVM's format takes more.");
        if (source.Names is not null)
        {
            Names = Header.Names(Array.ConvertAll(source.Names, CellCleaner.Tidy), _width);
            Sample = head;
            return;
        }

        Row[] fitting = [.. head.Where(Fits)];
        int[] numeric = [.. Enumerable.Range(0, _width).Where(i => IsNumeric(fitting, i))];
        _header = options.HeaderLine switch
        {
            null => Header.Find(fitting, numeric, _width, options),
            0 => null,
            int line => source.Rows.SkipWhile(row => row.Line < line).FirstOrDefault() is Row row && row.Line == line
                ? row
                : throw new InvalidDataException($"--header {line} is not the start of a row."),
        };
        if (_header is not null && !Fits(_header))
            throw Misfit(_header);

        Names = Header.Names(_header?.Cells, _width);
        _firstLine = FirstLine(head, numeric);
        if (_header is null && Array.Find(head, row => row.Line == _firstLine) is Row first && !Fits(first))
            throw Misfit(first);
        Sample = [.. fitting.Where(row => row.Line >= _firstLine)];
        if (_header is null && options.HeaderLine is null && !options.ExpectNoHeader)
            options.Notice($"Found no header, so the columns are called Column1 to Column{_width}. If there is one, pass --header LINE.");
        if (_header is not null && options.HeaderLine is null && options.Expected.Count == 0 && _header.Cells.Any(Cells.IsNumber))
            options.Notice($"Took line {_header.Line} for the header, though it has numbers. If it is data, pass --header 0.");
    }

    public RowSource Source { get; }

    public string[] Names { get; }

    /// <summary>The first rows of data.</summary>
    public Row[] Sample { get; }

    public bool HasHeader => _header is not null || Source.Names is not null;

    /// <summary>Whether the header leaves this column's name empty, as R and pandas do above row names.</summary>
    public bool IsUnnamed(int column) => _header?.Cells[column] == "";

    public Storage StorageOf(int column) => Source.Storage.ElementAtOrDefault(column);

    /// <summary>The column with this name, in any case and spacing, or -1.</summary>
    public int IndexOf(string name) => Array.IndexOf(Names, name) is >= 0 and int exact ? exact : Array.FindIndex(Names, other => Cells.SameName(other, name));

    /// <summary>The column with this name, or at this position from 1.</summary>
    public int Find(string name) =>
        IndexOf(name) is >= 0 and int named ? named
        : int.TryParse(name, out int position) && position >= 1 && position <= Names.Length ? position - 1
        : throw new InvalidDataException($"it has no column '{name}'. Its columns are {Wording.List(Names.Select(Wording.Shorten), 20)}.");

    /// <summary>Reads the rows of data. Each has a cell for every name.</summary>
    public IEnumerable<Row> Rows() => Source.Names is null ? RowsAmongNotes() : Source.Rows;

    private IEnumerable<Row> RowsAmongNotes()
    {
        List<int> skipped = [];
        long skippedCount = 0, count = 0;
        void Skip(Row row)
        {
            if (skippedCount++ < SkippedLinesShown)
                skipped.Add(row.Line);
        }

        // What may be a total or a footnote is held back, and is one if no data follows it.
        Func<Row, bool> mayBeFootnote = FootnoteTest();
        var held = new Queue<Row>();
        foreach (Row row in Source.Rows.Where(row => row.Line != _header?.Line))
        {
            if (row.Line < _firstLine || (row.IsComment && (!Fits(row) || (row.Filled == 1 && _width > 2))) || RepeatsHeader(row))
            {
                Skip(row);
                continue;
            }

            held.Enqueue(row);
            for (int kept = mayBeFootnote(row) ? MaxFootnotes : 0; held.Count > kept; count++)
                yield return Fits(held.Peek()) ? held.Dequeue() : throw Misfit(held.Peek());
        }

        foreach (Row row in held)
            Skip(row);
        if (count == 0)
            throw new InvalidDataException("it has no rows of data.");
        if (skippedCount > 0)
            _options.Notice($"Skipped as titles, comments, units or totals: line {string.Join(", ", skipped)}{(skippedCount > skipped.Count ? $" and {skippedCount - skipped.Count:N0} more" : "")}.");
    }

    private Func<Row, bool> FootnoteTest()
    {
        HashSet<string> common = [.. Sample.SelectMany(row => row.Cells.Where(cell => cell.Length > 0).Distinct()).CountBy(cell => cell).Where(pair => pair.Value > 1).Select(pair => pair.Key)];
        bool rowsAreFuller = 2 * Sample.Count(row => row.Filled > 1) > Sample.Length;
        bool IsLoneRemark(Row row) => rowsAreFuller && row.Filled == 1 && Cells.IsWord(row.Cells[0]) && !common.Contains(row.Cells[0]);
        bool IsTotal(Row row) => _width > 1 && row.Cells.Any(cell => cell.Length > 0 && char.IsLetter(cell[0]) && Total().IsMatch(cell) && !common.Contains(cell));
        return row => Fits(row) ? IsLoneRemark(row) || IsTotal(row) : row.Filled == 1 || IsTotal(row);
    }

    private int FirstLine(Row[] head, int[] numeric)
    {
        // Without a header, a row that nearly fits is more likely a damaged row, or a header with a name missing, than a title.
        if (_header is null)
            return Array.Find(head, row => Fits(row) ? row.Filled > 1 || _width == 1 || !Cells.IsWord(row.Cells[0]) : !row.IsComment && row.Filled > Math.Max(1, _width / 2))?.Line ?? 0;

        // Units are words above numbers. A row with a category that comes again is data, with a mistake in it.
        Row? next = Array.Find(head, row => row.Line > _header.Line);
        bool isRule = next is not null && next.Cells.Any(cell => cell.StartsWith('-')) && next.Cells.All(cell => cell.Trim('-', ':').Length == 0);
        bool holdsUnits = next is not null && _width > 1 && Fits(next) && numeric.Any(i => Cells.IsWord(next.Cells[i])) && !next.Cells.Any(Cells.IsNumber)
            && !head.Any(row => row.Line > next.Line && Fits(row) && Enumerable.Range(0, _width).Any(i => Cells.IsWord(next.Cells[i]) && row.Cells[i] == next.Cells[i]));
        return 1 + (isRule || holdsUnits ? next!.Line : _header.Line);
    }

    private bool RepeatsHeader(Row row) => _header is not null && row.Cells.AsSpan().SequenceEqual(_header.Cells);

    private bool Fits(Row row) => row.Cells.Length == _width || (row.Cells.Length > _width && row.Cells.Skip(_width).All(cell => cell.Length == 0));

    private InvalidDataException Misfit(Row row) => new($"line {row.Line} has {row.Cells.Length} cells, where most rows have {_width}. Look for a missing or unquoted separator.");

    private static bool IsNumeric(Row[] rows, int column) =>
        rows.Count(row => Cells.IsNumber(row.Cells[column])) is > 0 and int numbers && numbers >= rows.Count(row => Cells.IsWord(row.Cells[column]));

    /// <summary>The commonest number of cells, less the empty columns that a separator at the end of each line makes.</summary>
    private static int Width(Row[] head)
    {
        int length = head.Where(row => row.Cells.Length > 1 && !row.IsComment).CountBy(row => row.Cells.Length).DefaultIfEmpty(new(head[^1].Cells.Length, 1)).MaxBy(group => group.Value).Key;
        return 1 + head.Where(row => row.Cells.Length == length).Max(row => Array.FindLastIndex(row.Cells, cell => cell.Length > 0));
    }

    [GeneratedRegex(@"\A((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計):?\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Total();
}
