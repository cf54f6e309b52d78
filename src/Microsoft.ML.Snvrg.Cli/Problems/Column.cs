using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>One column of a table, as text. It keeps each different value once, and most questions about it need only those.</summary>
internal sealed class Column(string name, IReadOnlyList<int> lines)
{
    private readonly Dictionary<string, int> _codeOf = [];
    private readonly List<string> _distinct = [];
    private readonly List<int> _counts = [];
    private readonly List<int> _codes = [];

    public string Name => name;

    public int Length => _codes.Count;

    /// <summary>The different values, in the order in which they first occur.</summary>
    public IReadOnlyList<string> Distinct => _distinct;

    public static Column Of(string name, IReadOnlyList<Row> rows, int index)
    {
        var column = new Column(name, [.. rows.Select(row => row.Line)]);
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
