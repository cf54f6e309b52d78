using Microsoft.ML.Data;
using nietras.SeparatedValues;

namespace Samples.Datasets;

/// <summary>Reads a comma-separated table of numbers, with a header and the label first, into dense rows.</summary>
public static class NumericCsv
{
    public static Dataset Read(string path) => DataFile.Read(path, stream =>
    {
        using SepReader reader = Sep.New(',').Reader().From(stream);
        List<VBuffer<float>> rows = [];
        List<float> labels = [];
        foreach (SepReader.Row row in reader)
        {
            float[] features = row[1..].ParseToArray<float>();
            rows.Add(new(features.Length, features));
            labels.Add(row[0].Parse<float>());
        }

        return rows.Count > 0 ? new Dataset([.. rows], [.. labels], rows[0].Length) : throw new InvalidDataException("it has no rows.");
    });
}
