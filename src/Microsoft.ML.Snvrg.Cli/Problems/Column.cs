using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>One column of a table, as text. It keeps each different value once, and most questions about it need only those.</summary>
internal sealed class Column(string name, IReadOnlyList<int> lines)
{
    // With this share of different values a column names its rows, and with this many it may be a list to choose from. Chosen by hand.
    private const double IdentifierShare = 0.9;
    private const int FewValues = 10;

    private static readonly string[] SalesRegions = ["EMEA", "APAC", "LATAM"];

    private readonly Dictionary<string, int> _codeOf = [];
    private readonly List<string> _distinct = [];
    private readonly List<int> _counts = [];
    private readonly List<int> _codes = [];

    public string Name => name;

    public Storage Storage { get; init; }

    public bool NamesItsRows => _distinct.Count >= IdentifierShare * Length;

    public bool HasFewValues => _distinct.Count <= FewValues;

    public int Length => _codes.Count;

    /// <summary>The different values, in the order in which they first occur.</summary>
    public IReadOnlyList<string> Distinct => _distinct;

    public string this[int row] => _distinct[_codes[row]];

    public static Column Of(string name, IReadOnlyList<Row> rows, int index, Storage storage = default)
    {
        var column = new Column(name, [.. rows.Select(row => row.Line)]) { Storage = storage };
        foreach (Row row in rows)
            column.Add(row.Cells[index]);
        return column;
    }

    public void Add(string cell)
    {
        ref int code = ref CollectionsMarshal.GetValueRefOrAddDefault(_codeOf, cell, out bool known);
        if (!known)
        {
            code = _distinct.Count;
            _distinct.Add(cell);
            _counts.Add(0);
        }

        _counts[code]++;
        _codes.Add(code);
    }

    public int Count(string value) => _counts[_codeOf[value]];

    public int Count(Func<string, bool> test) => _distinct.Select((value, code) => test(value) ? _counts[code] : 0).Sum();

    /// <summary>
    /// The values that name a category or a class. NA is one, and no sign of a gap, among codes like it, such as EU and AS.
    /// </summary>
    public string[] Names(Action<string> notice)
    {
        string[] names = [.. _distinct.Where(value => !CellCleaner.IsMissing(value))];
        bool IsCode(string sign) => sign is [char first, char second] && char.IsLetter(first)
            && (names.Intersect(SalesRegions).Any() || names.Length < 2 * names.Count(name =>
                name is [char a, char b] && char.IsLetter(a) && char.IsUpper(a) == char.IsUpper(first)
                    && char.IsUpper(b) == char.IsUpper(second)));
        string[] codes = [.. _distinct.Where(value => CellCleaner.IsMissing(value) && IsCode(value))];
        if (codes.Length > 0)
            notice($"In {Wording.Quote(Name)}, '{codes[0]}' was taken for a code like the others. If it means missing, empty those cells.");
        return [.. names, .. codes];
    }

    /// <summary>Converts every cell. A FormatException becomes an error that names the line.</summary>
    public T[] Map<T>(Func<string, T> convert)
    {
        var converted = new T[_distinct.Count];
        for (int code = 0; code < converted.Length; code++)
        {
            try
            {
                converted[code] = convert(_distinct[code]);
            }
            catch (FormatException e)
            {
                throw new InvalidDataException($"on line {LineOf(_distinct[code])}, {e.Message}. Correct or empty the cell.", e);
            }
        }

        return [.. _codes.Select(code => converted[code])];
    }

    /// <summary>Says, for a message, where a value first occurs.</summary>
    public string Locate(string value) => $"line {LineOf(value)} has {Wording.Quote(value)} in column {Wording.Quote(name)}";

    private int LineOf(string value) => lines[_codes.IndexOf(_codeOf[value])];
}
