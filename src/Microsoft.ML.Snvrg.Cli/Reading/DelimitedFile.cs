using System.Text.RegularExpressions;
using nietras.SeparatedValues;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Finds the separator of a CSV file or one of its kin, and splits the file into rows.</summary>
internal static partial class DelimitedFile
{
    // The separator is judged on so many lines. The shares of them that must agree are chosen by hand.
    private const int SampledLines = 400;
    private const double WeakAgreement = 0.5;
    private const double StrongAgreement = 0.9;

    // In order of preference: a comma comes last, since it is also a decimal mark.
    private static readonly char[] Separators = ['\t', ';', '|', ','];

    public static RowSource Open(TextFile file, ReadOptions options)
    {
        IEnumerable<string> lines = file.Lines().Select((line, index) => index == 0 && SeparatorHint().IsMatch(line) ? "" : line);
        int start = lines.TakeWhile(line => line.TrimStart() is [] or ['#' or '%', ..]).Count();
        string[] sample = [.. lines.Skip(start).Take(SampledLines)];
        (char separator, double agreement) = Separators.Select(candidate => (candidate, Agreement(sample, candidate)))
            .MaxBy(pair => pair.Item2);

        if (options.Expected is [string only] && IsOneColumn(sample, only, agreement))
        {
            // A model with one input may be given one column, whose commas and spaces are then part of the cells.
            separator = '\t';
        }
        else if (agreement < WeakAgreement && Agreement([.. sample.Select(Tabbed)], '\t') > StrongAgreement)
        {
            lines = lines.Select(Tabbed);
            separator = '\t';
        }
        else if (agreement == 0 && options.Expected.Count == 0)
        {
            throw new InvalidDataException("it has no columns separated by commas, semicolons, tabs, bars or spaces.");
        }

        bool quoted = file.HasQuotes && (separator != '\t' || QuotesPairUp(lines, options.Notice));
        return new RowSource(Parse(lines, separator, quoted), file.LineCount) { Separator = separator };
    }

    // Either its name is all of the first line, or there is no header and nothing cuts the lines alike.
    private static bool IsOneColumn(string[] sample, string name, double agreement) => sample is [string top, ..]
        && (Cells.SameName(top.Trim().Trim('"'), name)
            || (agreement < StrongAgreement && Agreement([.. sample.Select(Tabbed)], '\t') < 1
                && !sample.Any(line => line.Contains(name, StringComparison.OrdinalIgnoreCase))));

    private static string Tabbed(string line) => Spaces().Replace(line.Trim(), match => match.Value[0] == '"' ? match.Value : "\t");

    private static bool QuotesPairUp(IEnumerable<string> lines, Action<string> notice)
    {
        try
        {
            _ = Quotes.Regularize(lines, '\t').LongCount();
            return true;
        }
        catch (InvalidDataException)
        {
            notice("Quotation marks do not pair up, so they were read as ordinary characters.");
            return false;
        }
    }

    /// <summary>The share of the first rows that this separator cuts into the same number of cells, two or more.</summary>
    private static double Agreement(string[] sample, char separator)
    {
        double Under(string[] lines)
        {
            int[] lengths = [.. Parse(lines, separator, quoted: false).Where(row => !row.IsComment).Select(row => row.Cells.Length)];
            return lengths.Where(length => length > 1).CountBy(length => length).Select(group => (double)group.Value / lengths.Length)
                .DefaultIfEmpty().Max();
        }

        string[] unquoted = QuotedCell().Replace(string.Join('\n', sample), "x").Split('\n');
        return Math.Max(Under(unquoted), separator == '\t' ? Under(sample) : 0);
    }

    private static IEnumerable<Row> Parse(IEnumerable<string> lines, char separator, bool quoted)
    {
        using var text = new LineReader(quoted ? Quotes.Regularize(lines, separator) : lines);
        using SepReader reader = Sep.New(separator)
            .Reader(options =>
                options with { HasHeader = false, DisableColCountCheck = true, DisableQuotesParsing = !quoted, Unescape = quoted })
            .From(text);
        for (int line = 1; reader.MoveNext();)
        {
            Row row = Current(reader, line, quoted);
            line += 1 + (quoted ? row.Written.Sum(cell => cell.AsSpan().Count('\n')) : 0);
            if (row.Filled > 0)
                yield return row;
        }
    }

    private static Row Current(SepReader reader, int line, bool quoted)
    {
        SepReader.Row row = reader.Current;
        var cells = new string[row.ColCount];
        for (int i = 0; i < cells.Length; i++)
            cells[i] = quoted ? row[i].ToString().Replace(Quotes.Literal, '"') : row[i].ToString();
        return new Row(line, cells);
    }

    [GeneratedRegex("""\A"?sep=."?\z""", RegexOptions.IgnoreCase)]
    private static partial Regex SeparatorHint();

    [GeneratedRegex("""(?<=^|\s)"[^"]*"(?=\s|$)|[ \t]+""")]
    private static partial Regex Spaces();

    // The sample may end inside a cell.
    [GeneratedRegex("""(?<=^|[\t;|, ])"(?>[^"]+|"")*("|\z)""", RegexOptions.Multiline)]
    private static partial Regex QuotedCell();

    /// <summary>Shows lines as one text.</summary>
    private sealed class LineReader(IEnumerable<string> lines) : TextReader
    {
        private readonly IEnumerator<string> _lines = lines.GetEnumerator();
        private ReadOnlyMemory<char> _rest;

        public override int Read(char[] buffer, int index, int count) => Read(buffer.AsSpan(index, count));

        public override int Read(Span<char> buffer)
        {
            int filled = 0;
            while (filled < buffer.Length && (!_rest.IsEmpty || Advance()))
            {
                int count = Math.Min(_rest.Length, buffer.Length - filled);
                _rest.Span[..count].CopyTo(buffer[filled..]);
                _rest = _rest[count..];
                filled += count;
            }

            return filled;
        }

        protected override void Dispose(bool disposing)
        {
            _lines.Dispose();
            base.Dispose(disposing);
        }

        private bool Advance()
        {
            _rest = _lines.MoveNext() ? (_lines.Current + "\n").AsMemory() : default;
            return !_rest.IsEmpty;
        }
    }
}
