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
        {
            string contents = Wording.List(unreadable.Select(column => $"{Wording.Quote(column.Key)} holds {column.Value}"));
            throw new InvalidDataException($"it has no column of numbers, dates or text: {contents}.");
        }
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
                && file.Rows([column]).Take(SampledCells).Any(row => row[0].Any(c => c is < '\t' or '\uFFFD'));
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

    private IEnumerable<Row> Rows() => _parts.SelectMany(RowsOf).Select((cells, index) => new Row(index + 1, cells));

    private IEnumerable<string[]> RowsOf(Part part)
    {
        using ParquetFile file = Open(part);
        string[] shared = Array.ConvertAll(_names, name => part.Keys.GetValueOrDefault(name, ""));

        // After a fault, the columns that are left go on from the same row.
        int done = 0;
        for (bool failed = true; failed;)
        {
            KeyValuePair<string, ParquetColumn>[] columns = [.. Named(file).Where(column => !_unread.Contains(column.Key))];
            int[] places = Array.ConvertAll(columns, column => Array.IndexOf(_names, column.Key));
            using IEnumerator<string[]> rows = file.Rows([.. columns.Select(column => column.Value)]).Skip(done).GetEnumerator();
            for (; TryNext(rows, out failed); done++)
            {
                string[] cells = [.. shared];
                for (int i = 0; i < places.Length; i++)
                    cells[places[i]] = rows.Current[i];
                yield return cells;
            }

            if (failed && columns.Zip(places).All(column => Decodes(file, column.First.Value, column.Second)))
                throw new InvalidDataException($"the Parquet file '{part.Location}' is damaged.");
        }
    }

    private bool TryNext(IEnumerator<string[]> rows, out bool failed)
    {
        _options.Cancellation.ThrowIfCancellationRequested();
        failed = false;
        try
        {
            return rows.MoveNext();
        }
        catch (InvalidDataException)
        {
            failed = true;
            return false;
        }
    }

    /// <summary>Reads a column by itself, and leaves it out if it is at fault.</summary>
    private bool Decodes(ParquetFile file, ParquetColumn column, int index)
    {
        try
        {
            foreach (string[] _ in file.Rows([column]))
                _options.Cancellation.ThrowIfCancellationRequested();
            return true;
        }
        catch (InvalidDataException e)
        {
            LeaveOut(index, $"it cannot be decoded ({e.Message})", isNeeded: _options.Expected.Count == 0 || IsAskedFor(index));
            return false;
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
