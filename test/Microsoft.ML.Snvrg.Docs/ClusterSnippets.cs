namespace Microsoft.ML.Snvrg.Docs;

/// <summary>The code in docs/cluster.md.</summary>
internal static class ClusterSnippets
{
    public static void Train(MLContext ml)
    {
        #region Train
        using var cluster = new MpiCluster();
        IDataView shard = ml.Data.LoadFromBinary($"part-{cluster.Rank}.idv");

        var model = ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { Cluster = cluster }).Fit(shard);
        if (cluster.Rank == 0)
            ml.Model.Save(model, shard.Schema, "model.zip");
        #endregion
    }
}
