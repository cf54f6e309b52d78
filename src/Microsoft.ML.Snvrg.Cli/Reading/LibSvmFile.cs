using System.Globalization;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>A line of a LIBSVM file, with its indices in order. The label is empty if the line has none.</summary>
internal sealed record SparseRow(int Line, string Label, int[] Indices, float[] Values)
{
    /// <summary>The row as a model's features, without the indices that the model lacks.</summary>
    /// <param name="firstIndex">The index that is the first feature.</param>
    /// <param name="width">The number of features.</param>
    /// <param name="kept">The index of each feature, if they do not simply follow the first.</param>
    public VBuffer<float> ToVector(int firstIndex, int width, int[]? kept)
    {
        int[] slots = Array.ConvertAll(Indices, index => kept is null ? index - firstIndex : Array.BinarySearch(kept, index));
        bool IsKnown(int slot) => slot >= 0 && slot < width;
        float[] values = slots.All(IsKnown) ? Values : [.. Values.Where((_, i) => IsKnown(slots[i]))];
        return new(width, values.Length, values, Array.FindAll(slots, IsKnown));
    }
}

/// <summary>Reads lines of the form <c>label index:value index:value # comment</c>.</summary>
internal static class LibSvmFile
{
    public static IEnumerable<SparseRow> Rows(TextFile file)
    {
        foreach ((int index, string line) in file.Lines().Index())
        {
            string[] fields = line.Split('#')[0].Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);
            if (fields.Length > 0)
                yield return Parse(fields, index + 1);
        }
    }

    private static SparseRow Parse(string[] fields, int line)
    {
        string label = fields[0].Contains(':') ? "" : fields[0];
        if (label.Length > 0 && !TryParseFinite(label, out _))
            throw new InvalidDataException($"line {line} starts with {Wording.Quote(label)}, which is not a numeric label.");

        string[] pairs = [.. fields.Skip(label.Length > 0 ? 1 : 0).Where(field => !field.StartsWith("qid:", StringComparison.Ordinal))];
        var indices = new int[pairs.Length];
        var values = new float[pairs.Length];
        foreach ((int i, string pair) in pairs.Index())
        {
            int colon = pair.IndexOf(':');
            if (colon < 0 || !int.TryParse(pair.AsSpan(0, colon), NumberStyles.None, CultureInfo.InvariantCulture, out indices[i])
                || !TryParseFinite(pair.AsSpan(colon + 1), out values[i]))
                throw new InvalidDataException($"line {line} has {Wording.Quote(pair)} where index:value belongs.");
        }

        Array.Sort(indices, values);
        for (int i = 1; i < indices.Length; i++)
        {
            if (indices[i] == indices[i - 1])
                throw new InvalidDataException($"line {line} has index {indices[i]} twice.");
        }

        return new SparseRow(line, label, indices, values);
    }

    private static bool TryParseFinite(ReadOnlySpan<char> text, out float value) =>
        float.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out value) && float.IsFinite(value);
}
