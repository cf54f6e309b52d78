using System.Runtime.InteropServices;
using Microsoft.ML.Data;
using Samples.Datasets;

namespace Microsoft.ML.Snvrg.Mpi.Tests.Ranks;

/// <summary>The fits on real data.</summary>
internal static class PublicData
{
    private const string CovtypeFile = "covtype.bin";

    /// <summary>Leaves the scaled rows in a job's folder as plain floats, since parsing them takes a rank as long as its fits.</summary>
    public static void StoreCovtype(string folder)
    {
        Dataset data = KnownData.FromEnvironment().Covtype().ScaleColumns();
        using var writer = new BinaryWriter(File.Create(Path.Combine(folder, CovtypeFile), bufferSize: 1 << 20));
        writer.Write(data.Count);
        writer.Write(data.Width);
        writer.Write(MemoryMarshal.AsBytes(data.Labels.AsSpan()));
        foreach (var row in data.Rows)
            writer.Write(MemoryMarshal.AsBytes(row.GetValues()));
    }

    public static IEnumerable<(string, Func<Outcome>)> Covtype(Cluster cluster, string folder)
    {
        Dataset data = LoadCovtype(folder);
        foreach (var sharding in cluster.Size == 1 ? [Sharding.Even] : Enum.GetValues<Sharding>())
            yield return ($"{sharding}", () => Logistic(data, sharding, cluster));
    }

    /// <summary>On the part of Fashion-MNIST that ships with the samples; with no cluster, in one process.</summary>
    public static Outcome LeNet(Cluster cluster)
    {
        var ml = new MLContext(seed: 1);
        ImageSet images = Idx.ReadFolder(Path.Combine(AppContext.BaseDirectory, "fashion"));
        TrainingReport report = null;
        var model = ml.MulticlassClassification.Trainers.SnvrgNetwork(new SnvrgNetworkTrainer.Options
        {
            Network = Network.LeNet(channels: 1, height: 28, width: 28),
            MaximumNumberOfPasses = 20,
            NumberOfThreads = 1,
            Cluster = cluster,
            OnCompleted = completed => report = completed,
        }).Fit(Shard(images.Train, Sharding.Even, cluster).ToMulticlass(ml));

        IDataView test = images.Test.ToMulticlass(ml);
        return Outcome.Of(model, report, test) with
        {
            Accuracy = ml.MulticlassClassification.Evaluate(model.Transform(test)).MicroAccuracy,
        };
    }

    private static Dataset LoadCovtype(string folder)
    {
        using var reader = new BinaryReader(new BufferedStream(File.OpenRead(Path.Combine(folder, CovtypeFile)), 1 << 20));
        float[] Read(int length)
        {
            float[] values = new float[length];
            reader.ReadExactly(MemoryMarshal.AsBytes(values.AsSpan()));
            return values;
        }

        var (count, width) = (reader.ReadInt32(), reader.ReadInt32());
        float[] labels = Read(count);
        return new Dataset([.. labels.Select(_ => new VBuffer<float>(width, Read(width)))], labels, width);
    }

    private static Outcome Logistic(Dataset data, Sharding sharding, Cluster cluster)
    {
        var ml = new MLContext(seed: 1);
        TrainingReport report = null;
        var options = Scenario.Logistic();
        (options.L2Regularization, options.Tolerance) = (1f / data.Count, 1e-6f);
        (options.Cluster, options.NumberOfThreads, options.OnCompleted) = (cluster, 1, completed => report = completed);
        var model = ml.BinaryClassification.Trainers.Snvrg(options).Fit(Shard(data, sharding, cluster).ToBinary(ml));

        // Worked out from the model and all the rows, so that the ranks' own report is not taken on trust.
        var linear = model.Model.SubModel;
        float[] weights = [.. linear.Weights];
        double loss = 0;
        for (int i = 0; i < data.Count; i++)
        {
            ReadOnlySpan<float> row = data.Rows[i].GetValues();
            double score = linear.Bias;
            for (int j = 0; j < weights.Length; j++)
                score += (double)weights[j] * row[j];
            loss += Math.Log(1 + Math.Exp(data.Labels[i] > 0 ? -score : score));
        }

        double objective = (loss + (weights.Sum(weight => (double)weight * weight) / 2)) / data.Count;
        Assert.Equal(objective, report.Objective, 1e-7);
        return new Outcome
        {
            Objective = objective,
            Passes = report.Passes,
            StopReason = report.StopReason,
            Scores = [linear.Bias, .. weights],
        };
    }

    private static Dataset Shard(Dataset data, Sharding sharding, Cluster cluster)
    {
        HashSet<int> ours = [.. sharding.Take([.. Enumerable.Range(0, data.Count)], row => data.Labels[row], cluster)];
        return data.Where(ours.Contains);
    }
}
