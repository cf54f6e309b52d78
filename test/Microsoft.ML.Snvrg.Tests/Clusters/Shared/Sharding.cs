namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>Ways to share rows out.</summary>
public enum Sharding
{
    Even,

    /// <summary>Each rank has about a tenth as many rows as the next.</summary>
    Unequal,

    /// <summary>Equal runs of the rows in the order of their labels, so most ranks see one class.</summary>
    SortedByLabel,

    /// <summary>Rank 0, which keeps the checkpoint and gives the seed, has no row.</summary>
    FirstEmpty,
}

internal static class Shardings
{
    public static T[] Take<T>(this Sharding sharding, T[] rows, Func<T, float> label, Cluster cluster)
    {
        if (cluster is null || cluster.Size == 1)
            return rows;

        int Start(int rank) => rank == 0 ? 0 : sharding switch
        {
            Sharding.Unequal => (int)(rows.Length * Math.Pow(0.1, cluster.Size - rank)),
            Sharding.FirstEmpty => rows.Length * (rank - 1) / (cluster.Size - 1),
            _ => rows.Length * rank / cluster.Size,
        };
        T[] ordered = sharding == Sharding.SortedByLabel ? [.. rows.OrderBy(label)] : rows;
        return ordered[Start(cluster.Rank)..Start(cluster.Rank + 1)];
    }
}
