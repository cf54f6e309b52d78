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
    private readonly Header? _header;
    private readonly string[][] _repeatable = [];
    private readonly int _width;
    private readonly int _firstLine;

    public Table(RowSource source, ReadOptions options)
    {
        Source = source;
        _options = options;
        long cells = 0;
        Row[] head = [.. source.Rows.TakeWhile(
            (row, index) => index < MinSampledRows || (index < SampledRows && (cells += row.Cells.Length) < SampledCells))];
        if (head.Length == 0)
            throw new InvalidDataException("it has no rows of data.");

        _width = source.Names?.Length ?? Width(head);
        if (_width > Limits.MaxColumns)
        {
            throw new InvalidDataException(
                $"it has {_width:N0} columns, and the limit is {Limits.MaxColumns:N0}. LIBSVM's format takes more.");
        }

        if (source.Names is not null)
        {
            Names = Header.Names(Array.ConvertAll(source.Names, CellCleaner.Tidy), _width);
            Sample = head;
            return;
        }

        Row[] fitting = [.. head.Where(Fits)];
        int[] numeric = [.. Enumerable.Range(0, _width).Where(i => IsNumeric(fitting, i))];
        Row? given = options.HeaderLine is not (> 0 and int line) ? null
            : source.Rows.SkipWhile(row => row.Line < line).FirstOrDefault() is Row row && row.Line == line ? row
            : throw new InvalidDataException($"--header {line} is not the start of a row.");
        if (given is not null && !Fits(given))
            throw Misfit(given);

        _header = options.HeaderLine == 0 ? null : Header.Find(given, fitting, numeric, _width, options);
        Names = Header.Names(_header?.Titles, _width);
        _repeatable = [.. _header?.Rows.Select(header => header.Cells) ?? []];
        _firstLine = _header is null ? FirstLine(head) : _header.AllRows.Last().Line + 1;
        if (_header is null && Array.Find(head, row => row.Line == _firstLine) is Row first && !Fits(first))
            throw Misfit(first);
        Sample = [.. fitting.Where(row => row.Line >= _firstLine)];
        if (_header is null && options.HeaderLine is null && !options.ExpectNoHeader)
            options.Notice($"Found no header, so the columns are called Column1 to Column{_width}. If there is one, pass --header LINE.");
        if (_header?.Rows is [Row only] && given is null && options.Expected.Count == 0 && only.Cells.Any(Cells.IsNumber))
            options.Notice($"Took line {only.Line} for the header, though it has numbers. If it is data, pass --header 0.");
        if (_header?.Rows is [Row upper, Row lower] && options.Expected.Count == 0)
            options.Notice($"Took lines {upper.Line} and {lower.Line} for one header: {Wording.List(Names.Select(Wording.Quote))}.");
    }

    public RowSource Source { get; }

    public string[] Names { get; }

    /// <summary>The first rows of data.</summary>
    public Row[] Sample { get; }

    public bool HasHeader => _header is not null || Source.Names is not null;

    /// <summary>Whether the header leaves this column's name empty, as R and pandas do above row names.</summary>
    public bool IsUnnamed(int column) => _header?.Titles[column] == "";

    /// <summary>The words in the rows under the header that the data lacks, by which another file's are known.</summary>
    public string[] SubheaderWords() => _header?.Skipped is [_, ..] rows
        ? [.. rows.SelectMany(row => row.Cells).Where(Cells.IsWord).Except(Sample.SelectMany(row => row.Cells))]
        : [];

    public Storage StorageOf(int column) => Source.Storage.ElementAtOrDefault(column);

    /// <summary>The column with this name, in any case and spacing, or -1.</summary>
    public int IndexOf(string name) =>
        Array.IndexOf(Names, name) is >= 0 and int exact ? exact : Array.FindIndex(Names, other => Cells.SameName(other, name));

    /// <summary>The column with this name, in the header or in one of its two rows, or at this position from 1.</summary>
    public int Find(string name) =>
        IndexOf(name) is >= 0 and int named ? named
        : _header?.Rows.SelectMany(row => row.Cells.Index()).Where(cell => Cells.SameName(cell.Item, name)).ToArray()
            is [var only] ? only.Index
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
        int[] headerLines = [.. _header?.Rows.Select(row => row.Line) ?? []];
        foreach (Row row in Source.Rows.Where(row => !headerLines.Contains(row.Line)))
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
        {
            _options.Notice(
                "Skipped as titles, comments, units or totals: line " +
                $"{string.Join(", ", skipped)}{(skippedCount > skipped.Count ? $" and {skippedCount - skipped.Count:N0} more" : "")}.");
        }
    }

    private Func<Row, bool> FootnoteTest()
    {
        HashSet<string> common = [.. Sample.SelectMany(row => row.Cells.Where(cell => cell.Length > 0).Distinct())
            .CountBy(cell => cell).Where(pair => pair.Value > 1).Select(pair => pair.Key)];
        bool rowsAreFuller = 2 * Sample.Count(row => row.Filled > 1) > Sample.Length;
        bool IsLoneRemark(Row row) => rowsAreFuller && row.Filled == 1 && Cells.IsWord(row.Cells[0]) && !common.Contains(row.Cells[0]);
        bool IsTotal(Row row) => _width > 1
            && row.Cells.Any(cell => cell.Length > 0 && char.IsLetter(cell[0]) && Total().IsMatch(cell) && !common.Contains(cell));
        return row => Fits(row) ? IsLoneRemark(row) || IsTotal(row) : row.Filled == 1 || IsTotal(row);
    }

    // Without a header, a row that nearly fits is more likely a damaged row, or a header with a name missing, than a title.
    private int FirstLine(Row[] head) => Array.Find(head, row => Fits(row)
        ? row.Filled > 1 || _width == 1 || !Cells.IsWord(row.Cells[0])
        : !row.IsComment && row.Filled > Math.Max(1, _width / 2))?.Line ?? 0;

    private bool RepeatsHeader(Row row) => Array.Exists(_repeatable, cells => row.Cells.AsSpan().SequenceEqual(cells));

    private bool Fits(Row row) =>
        row.Cells.Length == _width || (row.Cells.Length > _width && row.Cells.Skip(_width).All(cell => cell.Length == 0));

    private InvalidDataException Misfit(Row row) =>
        new($"line {row.Line} has {row.Cells.Length} cells, where most rows have {_width}. Look for a missing or unquoted separator.");

    private static bool IsNumeric(Row[] rows, int column) =>
        rows.Count(row => Cells.IsNumber(row.Cells[column])) is > 0 and int numbers
            && numbers >= rows.Count(row => Cells.IsWord(row.Cells[column]));

    /// <summary>The commonest number of cells, less the empty columns that a separator at the end of each line makes.</summary>
    private static int Width(Row[] head)
    {
        int length = head.Where(row => row.Cells.Length > 1 && !row.IsComment).CountBy(row => row.Cells.Length)
            .DefaultIfEmpty(new(head[^1].Cells.Length, 1)).MaxBy(group => group.Value).Key;
        return 1 + head.Where(row => row.Cells.Length == length).Max(row => Array.FindLastIndex(row.Cells, cell => cell.Length > 0));
    }

    [GeneratedRegex(
        @"\A((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計):?\z", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Total();
}
