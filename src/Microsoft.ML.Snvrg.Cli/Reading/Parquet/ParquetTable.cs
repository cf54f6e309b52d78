namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>The table in a Parquet file, or in several whose columns are matched by name. Its lines are its rows, counted from 1.</summary>
internal sealed class ParquetTable
{
    // So many cells show whether a column of bytes is text. Chosen by hand.
    private const int SampledCells = 100;

    private readonly Part[] _parts;
    private readonly ReadOptions _options;
    private readonly string[] _names;
    private readonly Dictionary<string, Storage> _storage = [];

    // The columns that are shown as empty.
    private readonly HashSet<string> _unread = [];
    private readonly long _rowCount;

    private ParquetTable(Part[] parts, ReadOptions options)
    {
        _parts = parts;
        _options = options;
        List<string> names = [];
        Dictionary<string, string> unreadable = [];
        foreach (Part part in parts)
        {
            using ParquetFile file = Open(part);
            _rowCount += file.RowCount;
            foreach ((string name, ParquetColumn column) in Named(file).Where(pair => !_storage.ContainsKey(pair.Key)))
            {
                names.Add(name);
                _storage[name] = ArrowCells.IsText(column.Type) ? Storage.Text : Storage.Typed;
                if ((ArrowCells.Unreadable(column.Type) ?? (HoldsBytes(file, column) ? "bytes" : null)) is string content)
                    unreadable[name] = content;
            }
        }

        _names = [.. names.Union(parts.SelectMany(part => part.Keys.Keys))];
        foreach ((int index, string name) in _names.Index())
        {
            bool isIgnored = options.Ignore.Any(ignored => Names(ignored, index)) && !IsAskedFor(index);
            if (unreadable.TryGetValue(name, out string? content) && !isIgnored)
                LeaveOut(index, $"it holds {content}, which are not read", isNeeded: IsAskedFor(index));
            else if (isIgnored)
                _unread.Add(name);
        }

        if (unreadable.Count == _names.Length)
            throw new InvalidDataException($"it has no column of numbers, dates or text. Its columns are {Wording.List(_names)}.");
    }

    public static RowSource Open(Part[] parts, ReadOptions options)
    {
        var table = new ParquetTable(parts, options);
        return new RowSource(table.Rows(), table._rowCount)
        {
            Names = table._names,
            Storage = Array.ConvertAll(table._names, table._storage.GetValueOrDefault),
        };
    }

    // Two columns of a file may have the same name.
    private static OrderedDictionary<string, ParquetColumn> Named(ParquetFile file) =>
        new(Header.Names([.. file.Columns.Select(column => column.Name)], file.Columns.Length).Zip(file.Columns, KeyValuePair.Create));

    private static bool HoldsBytes(ParquetFile file, ParquetColumn column)
    {
        try
        {
            return ArrowCells.IsBytes(column.Type)
                && file.Cells(column).Take(SampledCells).Any(cell => cell.Any(c => c is < '\t' or '\uFFFD'));
        }
        catch (InvalidDataException)
        {
            // The fault is named when the rows are read, if the column matters.
            return false;
        }
    }

    private ParquetFile Open(Part part)
    {
        _options.Cancellation.ThrowIfCancellationRequested();
        try
        {
            return new ParquetFile(part.Location, _options);
        }
        catch (InvalidDataException e) when (_parts.Length > 1)
        {
            throw new InvalidDataException($"in '{part.Location}', {e.Message}", e);
        }
    }

    private IEnumerable<Row> Rows()
    {
        int line = 1;
        foreach (Part part in _parts)
        {
            using ParquetFile file = Open(part);
            OrderedDictionary<string, ParquetColumn> columns = Named(file);
            IEnumerator<string>[] cursors = Array.ConvertAll(_names, name => (columns.TryGetValue(name, out ParquetColumn? column)
                ? file.Cells(column)
                : Enumerable.InfiniteSequence(0, 0).Select(_ => part.Keys.GetValueOrDefault(name, ""))).GetEnumerator());
            try
            {
                for (long row = 0; row < file.RowCount; row++)
                {
                    _options.Cancellation.ThrowIfCancellationRequested();
                    yield return new Row(line++, [.. cursors.Select(Next)]);
                }
            }
            finally
            {
                Array.ForEach(cursors, cursor => cursor.Dispose());
            }
        }
    }

    private string Next(IEnumerator<string> cursor, int index)
    {
        if (_unread.Contains(_names[index]))
            return "";
        try
        {
            return cursor.MoveNext() ? cursor.Current : throw new InvalidDataException("it has fewer values than the file has rows");
        }
        catch (InvalidDataException e)
        {
            LeaveOut(index, $"it cannot be decoded ({e.Message})", isNeeded: _options.Expected.Count == 0 || IsAskedFor(index));
            return "";
        }
    }

    private void LeaveOut(int index, string reason, bool isNeeded)
    {
        string name = Wording.Quote(_names[index]);
        if (isNeeded)
        {
            throw new InvalidDataException(
                $"column {name} is needed, but {reason}. Write it again{(IsAskedFor(index) ? "" : ", or --ignore the column")}.");
        }

        _unread.Add(_names[index]);
        _options.Notice($"Read {name} as empty: {reason}.");
    }

    private bool IsAskedFor(int index) => _options.ExpectNoHeader || _options.NamedColumns.Any(name => Names(name, index));

    private bool Names(string nameOrPosition, int index) => Cells.SameName(nameOrPosition, _names[index])
        || (nameOrPosition == $"{index + 1}" && !_names.Contains(nameOrPosition));
}
