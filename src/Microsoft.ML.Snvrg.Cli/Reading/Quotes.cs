using System.Text;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>
/// Brings the quotation marks that people type into the form of RFC 4180. To Sep every mark opens or closes a quotation, so
/// that the one in <c>5" disk</c> would join all the lines up to the next.
/// </summary>
internal static class Quotes
{
    /// <summary>Stands for a mark that is part of a cell's text. Unicode keeps U+FFFF for such uses inside a program.</summary>
    public const char Literal = '\uffff';

    private enum Place
    {
        CellStart,
        Unquoted,
        Quoted,
        AfterQuotation,
    }

    /// <summary>The same lines, with marks only around whole cells.</summary>
    public static IEnumerable<string> Regularize(IEnumerable<string> lines, char separator)
    {
        var result = new StringBuilder();
        long number = 0, rowStart = 0, rowLength = 0;
        bool open = false;
        foreach (string line in lines)
        {
            number++;
            if (!open && !line.Contains('"'))
            {
                yield return line;
                continue;
            }

            rowStart = open ? rowStart : number;
            rowLength = line.Length + 1 + (open ? rowLength : 0);
            Place? end = Scan(line, separator, open ? Place.Quoted : Place.CellStart, result.Clear());
            if (!open && end is null or Place.Quoted && line[0] == '#')
            {
                yield return line.Replace('"', Literal);
                continue;
            }

            if (end is null || rowLength > Limits.MaxRowLength)
                throw Unclosed(rowStart);
            open = end == Place.Quoted;
            yield return result.ToString();
        }

        if (open)
            throw Unclosed(rowStart);
    }

    /// <summary>Copies a line, and says where in a cell it ends, or null if text follows a closing mark.</summary>
    private static Place? Scan(string line, char separator, Place place, StringBuilder result)
    {
        int cellStart = 0;
        for (int i = 0; i < line.Length; i++)
        {
            char c = line[i];
            if (place == Place.Quoted)
            {
                bool doubled = c == '"' && i + 1 < line.Length && line[i + 1] == '"';
                result.Append(doubled ? Literal : c);
                if (doubled)
                    i++;
                else if (c == '"')
                    place = Place.AfterQuotation;
            }
            else if (c == separator)
            {
                cellStart = result.Append(c).Length;
                place = Place.CellStart;
            }
            else if (place == Place.AfterQuotation)
            {
                if (!char.IsWhiteSpace(c))
                    return null;
            }
            else if (place == Place.CellStart && c == '"')
            {
                result.Length = cellStart;
                result.Append(c);
                place = Place.Quoted;
            }
            else
            {
                result.Append(c == '"' ? Literal : c);
                place = char.IsWhiteSpace(c) ? place : Place.Unquoted;
            }
        }

        return place;
    }

    private static InvalidDataException Unclosed(long line) =>
        new($"line {line} has a quoted cell that is not closed, or goes on after its closing quotation mark.");
}
