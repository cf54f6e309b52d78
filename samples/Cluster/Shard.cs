using System.IO.Compression;
using Microsoft.ML.Data;
using Samples.Datasets;

namespace Samples.Cluster;

/// <summary>One rank's rows of a CSV file. Rows are dealt out in turn as the file streams by, so no rank ever holds another's.</summary>
/// <param name="Data">This rank's rows.</param>
/// <param name="TotalRows">The rows in the whole file.</param>
internal sealed record Shard(Dataset Data, long TotalRows)
{
    /// <summary>Each column's largest magnitude among this rank's rows, or 0 if it has none.</summary>
    public double[] Magnitudes =>
        [.. Enumerable.Range(0, Data.Width)
            .Select(column => Data.Rows.Select(row => (double)Math.Abs(row.GetValues()[column])).DefaultIfEmpty().Max())];

    public static Shard Read(string path, int rank, int ranks, CancellationToken cancellation)
    {
        if (!File.Exists(path))
            throw new FileNotFoundException($"There is no file '{path}'.", path);

        long total = 0;
        bool IsOurs(long row)
        {
            cancellation.ThrowIfCancellationRequested();
            total++;
            return row % ranks == rank;
        }

        try
        {
            using FileStream file = File.OpenRead(path);
            bool gzipped = file.ReadByte() == 0x1f && file.ReadByte() == 0x8b;
            file.Position = 0;
            using Stream content = gzipped ? new GZipStream(file, CompressionMode.Decompress) : file;
            Dataset data = NumericCsv.Read(content, IsOurs);
            return Array.FindIndex(data.Labels, label => label is not (0 or 1)) is >= 0 and int odd
                ? throw new InvalidDataException(
                    $"row {((long)odd * ranks) + rank + 1} below the header: the label must be 0 or 1, not {data.Labels[odd]}.")
                : new Shard(data, total);
        }
        catch (InvalidDataException e)
        {
            throw new InvalidDataException($"Cannot read '{path}': {e.Message}", e);
        }
    }

    /// <summary>Divides each column by its magnitude, in place, and returns the rows.</summary>
    public Dataset Scale(double[] magnitudes)
    {
        foreach (VBuffer<float> row in Data.Rows)
        {
            VBuffer<float> shared = row;
            Span<float> values = VBufferEditor.CreateFromBuffer(ref shared).Values;
            for (int column = 0; column < values.Length; column++)
                values[column] = magnitudes[column] > 0 ? (float)(values[column] / magnitudes[column]) : 0;
        }

        return Data;
    }
}
