using System.IO.Compression;
using Microsoft.ML.Data;
using nietras.SeparatedValues;
using Samples.Datasets;

namespace Samples.Cluster;

/// <summary>One rank's rows of a CSV file. Rows are dealt out in turn as the file streams by, so no rank ever holds another's.</summary>
internal sealed class Shard
{
    private readonly List<float[]> _rows = [];
    private readonly List<float> _labels = [];

    private Shard(int width) => Magnitudes = new double[width];

    /// <summary>Each column's largest magnitude among this rank's rows.</summary>
    public double[] Magnitudes { get; }

    /// <summary>The rows in the whole file.</summary>
    public long TotalRows { get; private set; }

    public static Shard Read(string path, int rank, int ranks, CancellationToken cancellation)
    {
        if (!File.Exists(path))
            throw new FileNotFoundException($"There is no file '{path}'.", path);

        try
        {
            using FileStream file = File.OpenRead(path);
            bool gzipped = file.ReadByte() == 0x1f && file.ReadByte() == 0x8b;
            file.Position = 0;
            using Stream content = gzipped ? new GZipStream(file, CompressionMode.Decompress) : file;
            using SepReader reader = Sep.New(',').Reader(options => options with { HasHeader = false, DisableColCountCheck = true, Unescape = true, Trim = SepTrim.All }).From(content);
            return Read(reader, rank, ranks, cancellation);
        }
        catch (InvalidDataException e)
        {
            throw new InvalidDataException($"Cannot read '{path}': {e.Message}", e);
        }
    }

    /// <summary>Divides each column by its magnitude, in place, and returns the rows.</summary>
    public Dataset Scale(double[] magnitudes)
    {
        foreach (float[] row in _rows)
        {
            for (int column = 0; column < row.Length; column++)
                row[column] = magnitudes[column] > 0 ? (float)(row[column] / magnitudes[column]) : 0;
        }

        return new Dataset([.. _rows.Select(row => new VBuffer<float>(row.Length, row))], [.. _labels], magnitudes.Length);
    }

    private static Shard Read(SepReader reader, int rank, int ranks, CancellationToken cancellation)
    {
        if (!reader.MoveNext() || reader.Current.ColCount < 2 || reader.Current[0].TryParse(out float _))
            throw new InvalidDataException("its first line must name the label and at least one feature, with commas between them.");

        string[] names = reader.Current[..].ToStringsArray();
        var shard = new Shard(names.Length - 1);
        while (reader.MoveNext())
        {
            cancellation.ThrowIfCancellationRequested();
            if (!reader.Current.Span.IsWhiteSpace() && shard.TotalRows++ % ranks == rank)
                shard.Add(reader.Current, names);
        }

        return shard.TotalRows > 0 ? shard : throw new InvalidDataException("it has no rows.");
    }

    private static float Number(SepReader.Row row, int column, string[] names) => row[column].TryParse(out float value) && float.IsFinite(value)
        ? value
        : throw new InvalidDataException($"line {row.LineNumberFrom}, column '{names[column]}': '{row[column].Span}' is not a finite number.");

    private void Add(SepReader.Row row, string[] names)
    {
        if (row.ColCount != names.Length)
            throw new InvalidDataException($"line {row.LineNumberFrom} has {row.ColCount} columns, but the header has {names.Length}.");
        float label = Number(row, 0, names);
        if (label is not (0 or 1))
            throw new InvalidDataException($"line {row.LineNumberFrom}, column '{names[0]}': the label must be 0 or 1, not {label}.");

        float[] features = new float[Magnitudes.Length];
        for (int column = 0; column < features.Length; column++)
        {
            features[column] = Number(row, column + 1, names);
            Magnitudes[column] = Math.Max(Magnitudes[column], Math.Abs(features[column]));
        }

        _rows.Add(features);
        _labels.Add(label);
    }
}
