using System.Numerics.Tensors;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The text sets that need preparing, each split 70 to 30 by a seed.</summary>
internal static class TextData
{
    private const int News20Width = 62_061;

    /// <summary>Word counts, with each row scaled to length 1.</summary>
    public static (Dataset Train, Dataset Test) News20(int seed)
    {
        var counts = LibSvm.Read(Path.Combine(Bench.Data.Folder, "libsvm", "news20"), News20Width);
        return new Dataset(Array.ConvertAll(counts.Rows, ToUnitLength), counts.Labels, counts.Width).Split(0.7, seed);
    }

    /// <summary>The messages through a <c>FeaturizeText</c> that is fitted on the training part.</summary>
    public static (Dataset Train, Dataset Test) Sms(int seed)
    {
        Message[] messages = [.. File.ReadLines(Path.Combine(Bench.Data.Folder, "tables", "sms-spam.tsv"))
            .Select(line => line.Split('\t', 2))
            .Select(cells => new Message(cells[0] == "spam" ? 1 : 0, cells[1]))];
        new Random(seed).Shuffle(messages);
        int cut = (int)(0.7 * messages.Length);
        var ml = new MLContext(seed);
        var featurizer = ml.Transforms.Text.FeaturizeText("Features", nameof(Message.Text))
            .Fit(ml.Data.LoadFromEnumerable(messages[..cut]));
        Dataset Featurize(Message[] part)
        {
            VBuffer<float>[] rows =
                [.. featurizer.Transform(ml.Data.LoadFromEnumerable(part)).GetColumn<VBuffer<float>>("Features").Select(Copy)];
            return new Dataset(rows, [.. part.Select(message => message.Label)], rows[0].Length);
        }

        return (Featurize(messages[..cut]), Featurize(messages[cut..]));
    }

    private static VBuffer<float> Copy(VBuffer<float> row) =>
        new(row.Length, row.GetValues().Length, row.GetValues().ToArray(), row.IsDense ? null : row.GetIndices().ToArray());

    private static VBuffer<float> ToUnitLength(VBuffer<float> row)
    {
        float[] values = row.GetValues().ToArray();
        TensorPrimitives.Divide(values, TensorPrimitives.Norm<float>(values), values);
        return new(row.Length, values.Length, values, row.GetIndices().ToArray());
    }

    private sealed record Message(float Label, string Text);
}
