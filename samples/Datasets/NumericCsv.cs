using Microsoft.ML.Data;
using nietras.SeparatedValues;

namespace Samples.Datasets;

/// <summary>Reads a comma-separated table of numbers, with a header and the label first, into dense rows.</summary>
public static class NumericCsv
{
    public static Dataset Read(string path) => DataFile.Read(path, stream => Read(stream, _ => true));

    /// <summary>Reads the rows whose number from 0 is kept. The others stream by without being parsed.</summary>
    public static Dataset Read(Stream stream, Func<long, bool> keep)
    {
        using SepReader reader = Sep.New(',')
            .Reader(options => options with { HasHeader = false, DisableColCountCheck = true, Unescape = true, Trim = SepTrim.All })
            .From(stream);
        if (!reader.MoveNext() || reader.Current.ColCount < 2 || reader.Current[0].TryParse(out float _))
            throw new InvalidDataException("its first line must name the label and at least one feature, with commas between them.");

        string[] names = reader.Current[..].ToStringsArray();
        List<VBuffer<float>> rows = [];
        List<float> labels = [];
        long count = 0;
        while (reader.MoveNext())
        {
            SepReader.Row row = reader.Current;
            if (row.Span.IsWhiteSpace() || !keep(count++))
                continue;
            if (row.ColCount != names.Length)
                throw new InvalidDataException($"line {row.LineNumberFrom} has {row.ColCount} columns, but the header has {names.Length}.");

            labels.Add(Number(row, 0, names));
            var features = new float[names.Length - 1];
            for (int column = 0; column < features.Length; column++)
                features[column] = Number(row, column + 1, names);
            rows.Add(new(features.Length, features));
        }

        return count > 0 ? new Dataset([.. rows], [.. labels], names.Length - 1) : throw new InvalidDataException("it has no rows.");
    }

    private static float Number(SepReader.Row row, int column, string[] names) =>
        row[column].TryParse(out float value) && float.IsFinite(value)
        ? value
        : throw new InvalidDataException(
            $"line {row.LineNumberFrom}, column '{names[column]}': '{row[column].Span}' is not a finite number.");
}
