using System.Globalization;
using Microsoft.ML.Data;

namespace Samples.Datasets;

/// <summary>Reads lines of the form <c>label index:value index:value # comment</c> into sparse rows.</summary>
public static class LibSvm
{
    /// <param name="path">The file, gzipped or not.</param>
    /// <param name="width">The number of features; by default the largest index in the file.</param>
    public static Dataset Read(string path, int? width = null) => DataFile.Read(path, stream => Read(new StreamReader(stream), width));

    /// <summary>Indices count from 1, or from 0 if any line uses index 0. Labels stay as they are written.</summary>
    public static Dataset Read(TextReader text, int? width = null)
    {
        List<Line> lines = [];
        for (int number = 1; text.ReadLine() is string line; number++)
        {
            string[] fields = line.Split('#')[0].Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);
            if (fields.Length > 0)
                lines.Add(Parse(fields, number));
        }

        if (!lines.Exists(line => line.Indices.Length > 0))
            throw new InvalidDataException("it has no features.");

        int first = lines.Exists(line => line.Indices is [0, ..]) ? 0 : 1;
        int needed = checked(lines.Max(line => line.Indices.LastOrDefault()) + (1 - first));
        if (needed > width)
            throw new InvalidDataException($"it has {needed} features, where {width} were expected.");

        int length = width ?? needed;
        VBuffer<float> ToRow(Line line) => new(length, line.Values.Length, line.Values, Array.ConvertAll(line.Indices, i => i - first));
        return new Dataset([.. lines.Select(ToRow)], [.. lines.Select(line => line.Label)], length);
    }

    private static Line Parse(string[] fields, int number)
    {
        if (!TryParseFinite(fields[0], out float label))
            throw new InvalidDataException($"line {number} starts with '{fields[0]}', which is not a numeric label.");

        int start = fields.Length > 1 && fields[1].StartsWith("qid:", StringComparison.Ordinal) ? 2 : 1;
        var indices = new int[fields.Length - start];
        var values = new float[indices.Length];
        for (int i = 0; i < indices.Length; i++)
        {
            ReadOnlySpan<char> field = fields[start + i];
            int colon = field.IndexOf(':');
            if (colon < 0
                || !int.TryParse(field[..colon], NumberStyles.None, CultureInfo.InvariantCulture, out indices[i])
                || !TryParseFinite(field[(colon + 1)..], out values[i]))
            {
                throw new InvalidDataException($"line {number} has '{field}' where index:value belongs.");
            }
        }

        Array.Sort(indices, values);
        for (int i = 1; i < indices.Length; i++)
        {
            if (indices[i] == indices[i - 1])
                throw new InvalidDataException($"line {number} has index {indices[i]} twice.");
        }

        return new Line(label, indices, values);
    }

    private static bool TryParseFinite(ReadOnlySpan<char> text, out float value) =>
        float.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out value) && float.IsFinite(value);

    private sealed record Line(float Label, int[] Indices, float[] Values);
}
