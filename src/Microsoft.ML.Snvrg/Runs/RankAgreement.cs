using System.Text.Json;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>What one rank is about to do, which must be the same on all of them.</summary>
/// <param name="Seed">The rank's own seed. Rank 0's is the one that is used.</param>
/// <param name="HasCheckpoint">Whether it has a checkpoint path. Only rank 0's path is used.</param>
/// <param name="Engine">The engine that it chose.</param>
/// <param name="Settings">Its <see cref="RunIdentity.Settings"/>.</param>
internal sealed record RankAgreement(ulong Seed, bool HasCheckpoint, Engine Engine, string Settings)
{
    /// <summary>Checks that every rank is about to solve the same problem, and returns the seed that they all use. Collective.</summary>
    public ulong Reach(ICluster cluster)
    {
        var ranks = Array.ConvertAll(cluster.Exchange(JsonSerializer.SerializeToUtf8Bytes(this)), message =>
            JsonSerializer.Deserialize<RankAgreement>(message)!);
        for (int rank = 1; rank < ranks.Length; rank++)
        {
            if (RunIdentity.FirstDifference(ranks[0].Settings, ranks[rank].Settings) is var (name, first, other))
                throw new InvalidOperationException(
                    $"The ranks disagree on {name}: {first} on rank 0, but {other} on rank {rank}. "
                    + "Give all ranks the same options, and transforms that were fitted on the same data.");
            if (ranks[rank].HasCheckpoint != ranks[0].HasCheckpoint)
                throw new InvalidOperationException(
                    $"Ranks 0 and {rank} disagree on {nameof(SnvrgOptions.CheckpointPath)}. Set it on all ranks or on none.");
            if (ranks[rank].Engine != ranks[0].Engine)
                throw new InvalidOperationException(
                    $"Ranks 0 and {rank} disagree on the {nameof(Engine)}, and engines do not round alike. Use the same one on all ranks.");
        }

        return ranks[0].Seed;
    }
}
