namespace Samples.Datasets;

/// <summary>Reads the binary version of CIFAR-10, where a record is a label byte and three planes of 32x32 pixels.</summary>
public static class Cifar10
{
    private const int Pixels = 3 * 32 * 32;

    /// <summary>
    /// Reads train.bin and test.bin if they are there, or else the official data_batch_1.bin to data_batch_5.bin and test_batch.bin.
    /// </summary>
    public static ImageSet ReadFolder(string folder)
    {
        bool official = !DataFile.Exists(Path.Combine(folder, "train.bin")) && !DataFile.Exists(Path.Combine(folder, "test.bin"));
        Dataset train = Read(folder, official ? Enumerable.Range(1, 5).Select(i => $"data_batch_{i}.bin") : ["train.bin"]);
        Dataset test = Read(folder, [official ? "test_batch.bin" : "test.bin"]);
        return new ImageSet(train, test, Channels: 3, Height: 32, Width: 32);
    }

    private static Dataset Read(string folder, IEnumerable<string> names)
    {
        byte[][] records = [.. names.SelectMany(name => DataFile.Read(Path.Combine(folder, name), ReadRecords))];
        return new Dataset(
            Array.ConvertAll(records, record => ImageSet.ToRow(record.AsSpan(1))),
            Array.ConvertAll(records, record => (float)record[0]),
            Pixels);
    }

    private static byte[][] ReadRecords(Stream stream)
    {
        byte[][] records = [.. DataFile.ReadToEnd(stream).Chunk(1 + Pixels)];
        if (records.Length == 0 || records[^1].Length != 1 + Pixels)
            throw new InvalidDataException($"it does not hold whole records of {1 + Pixels} bytes.");
        if (Array.FindIndex(records, record => record[0] > 9) is >= 0 and int bad)
            throw new InvalidDataException($"record {bad + 1} has label {records[bad][0]}, where 0 to 9 belong.");
        return records;
    }
}
